package dmg

import (
	"bytes"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"io"
)

const tableResource = "blkx"

// tablesInPropertyList returns the Data of each dictionary in the array under the key "blkx".
func tablesInPropertyList(plist []byte) (tables [][]byte, err error) {
	// Only the markup matters, and the names of partitions may be in any encoding.
	for i, b := range plist {
		if b > '~' || b < ' ' {
			plist[i] = ' '
		}
	}
	decoder := xml.NewDecoder(bytes.NewReader(plist))
	decoder.Strict = false
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	var key string
	var text []byte
	for inTables := false; ; {
		token, err := decoder.RawToken()
		if errors.Is(err, io.EOF) {
			return nil, errors.New("it has no whole array of tables")
		} else if err != nil {
			return nil, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			text, inTables = text[:0], inTables || token.Name.Local == "array" && key == tableResource
		case xml.CharData:
			text = append(text, token...)
		case xml.EndElement:
			switch name := token.Name.Local; {
			case name == "key":
				key = string(text)
			case inTables && name == "array":
				return tables, nil
			case inTables && name == "data" && key == "Data":
				table, err := base64.StdEncoding.AppendDecode(nil, bytes.ReplaceAll(text, []byte(" "), nil))
				if err != nil {
					return nil, err
				}
				tables = append(tables, table)
			}
		}
	}
}

// tablesInResourceFork returns nothing for a malformed fork (Inside Macintosh: More Macintosh Toolbox,
// "Resource File Format").
func tablesInResourceFork(fork []byte) (tables [][]byte) {
	const typeListField, typeSize, referenceSize = 24, 8, 12
	sound := true
	number := func(at, width int64) (value int64) {
		if sound = sound && at+width <= int64(len(fork)); !sound {
			return 0
		}
		for _, b := range fork[at : at+width] {
			value = value<<8 | int64(b)
		}
		return value
	}
	data, resourceMap := number(0, 4), number(4, 4)
	types := resourceMap + number(resourceMap+typeListField, 2)
	// Both counts are stored less one.
	for i := range number(types, 2) + 1 {
		entry := types + 2 + i*typeSize
		if number(entry, 4) != int64(be.Uint32([]byte(tableResource))) {
			continue
		}
		references, total := types+number(entry+6, 2), int64(0)
		for j := range number(entry+4, 2) + 1 {
			at := data + number(references+j*referenceSize+5, 3)
			length := number(at, 4)
			// Resources that share their bytes would multiply the chunks.
			if total += length; !sound || max(total, at+4+length) > int64(len(fork)) {
				return nil
			}
			tables = append(tables, fork[at+4:][:length])
		}
		break
	}
	return tables
}
