package store

import (
	"strings"
	"testing"
)

func TestAURLWhosePasswordPassesForAPortIsRefused(t *testing.T) {
	for _, text := range []string{"https://me:123/SECRET@a.invalid/d.img", "http://me:123?SECRET@a.invalid/d.img"} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), "%2F") || strings.Contains(err.Error(), "123") {
			t.Errorf("%s gives %v", text, err)
		}
	}
	if l, err := Parse("https://me:123%2FSECRET@a.invalid:8443/d%402.img"); err != nil || l.String() != "https://a.invalid:8443/d%402.img" {
		t.Errorf("with escapes it is %v, %v", l, err)
	}
}
