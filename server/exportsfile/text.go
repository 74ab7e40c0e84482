package exportsfile

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	utf "golang.org/x/text/encoding/unicode"
)

const (
	byteOrderMark = '\uFEFF'
	// dosEndOfFile is what some Windows tools append.
	dosEndOfFile = "\x1a"
)

// decode gives UTF-8 with Unix line endings. Invalid bytes stay, as they do no harm in a comment.
func decode(content []byte) (string, error) {
	if len(content) > maxSize {
		return "", fmt.Errorf("it is larger than %d MiB, so it is not an exports file", maxSize>>20)
	}
	var err error
	switch {
	case len(content) < 2:
	case bytes.HasPrefix(content, []byte{0xFF, 0xFE}), content[1] == 0:
		content, err = utf.UTF16(utf.LittleEndian, utf.UseBOM).NewDecoder().Bytes(content)
	case bytes.HasPrefix(content, []byte{0xFE, 0xFF}), content[0] == 0:
		content, err = utf.UTF16(utf.BigEndian, utf.UseBOM).NewDecoder().Bytes(content)
	}
	if err != nil || bytes.IndexByte(content, 0) >= 0 {
		return "", errors.New("it is not text in UTF-8 or UTF-16; save the exports file as UTF-8")
	}
	text := strings.TrimSuffix(string(content), dosEndOfFile)
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text), nil
}

// isBlank includes what pasting from a web page, or joining two files, leaves between words.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == byteOrderMark || r == '\u200B' }

// word is one column of an entry, with its quotes and escapes still in it.
type word struct {
	text string
	line int
}

func (w word) fault(err error) error { return &Error{Line: w.line, Err: err} }

// splitter cuts text into entries, each a line and the lines that continue it.
type splitter struct {
	entries [][]word
	words   []word

	current []byte
	// line is the one being read, and started the one on which the current word began.
	line, started int
	// Blanks do not end a word inside quotes or a client's options.
	quoted, inOptions bool
}

func split(text string) ([][]word, error) {
	var s splitter
	// The empty line at the end finishes an entry whose last line asks for another.
	for line := range strings.SplitSeq(text+"\n", "\n") {
		s.line++
		continued, err := s.scan(strings.TrimRightFunc(line, isBlank))
		switch {
		case err != nil:
			return nil, &Error{s.line, err}
		case s.quoted:
			return nil, &Error{s.line, errors.New(`a quote is not closed; add a " on the same line`)}
		case s.inOptions && !continued:
			return nil, &Error{s.started, errors.New(`the options must end with ")"; to go on in the next line, end this one with \`)}
		case !s.inOptions:
			s.endWord()
		}
		if !continued && len(s.words) > 0 {
			s.entries, s.words = append(s.entries, s.words), nil
		}
	}
	return s.entries, nil
}

func (s *splitter) scan(line string) (continued bool, err error) {
	line, continued = strings.CutSuffix(line, `\`)
	for line != "" {
		r, size := utf8.DecodeRuneInString(line)
		line = line[size:]
		switch {
		case r == utf8.RuneError:
			return false, fmt.Errorf(`the text after %q is not UTF-8; save the file as UTF-8, or write each such byte as an octal escape such as \351`, s.current)
		case r == '"':
			s.quoted = !s.quoted
		case s.quoted:
		case r == '#' && (len(s.current) == 0 || len(s.words) > 0 && s.current[len(s.current)-1] == ')'):
			return false, nil
		case r == '“' || r == '”' || r == '\'' && len(s.current) == 0:
			return false, fmt.Errorf(`%c is not a quote here; use "`, r)
		case isBlank(r) && !s.inOptions:
			s.endWord()
			continue
		case len(s.words) > 0 && (r == '(' || r == ')'):
			s.inOptions = r == '('
		}
		if len(s.current) == 0 {
			s.started = s.line
		}
		s.current = utf8.AppendRune(s.current, r)
	}
	return continued, nil
}

func (s *splitter) endWord() {
	if len(s.current) > 0 {
		s.words, s.current = append(s.words, word{string(s.current), s.started}), s.current[:0]
	}
}

// splitOptions cuts at the commas outside quotes.
func splitOptions(text string) []string {
	var options []string
	quoted, start := false, 0
	for i, r := range text + "," {
		if r == '"' {
			quoted = !quoted
		} else if r == ',' && !quoted {
			options, start = append(options, strings.TrimFunc(text[start:i], isBlank)), i+1
		}
	}
	return options
}

var octalEscape = regexp.MustCompile(`\\[0-3][0-7][0-7]`)

// unquote drops quotes and expands octal escapes. Any other backslash is itself, as in a Windows path.
func unquote(text string) string {
	return octalEscape.ReplaceAllStringFunc(strings.ReplaceAll(text, `"`, ""), func(escape string) string {
		value, _ := strconv.ParseUint(escape[1:], 8, 8)
		return string([]byte{byte(value)})
	})
}
