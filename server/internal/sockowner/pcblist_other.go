//go:build !darwin

package sockowner

import "errors"

func readPCBList() ([]byte, error) { return nil, errors.ErrUnsupported }
