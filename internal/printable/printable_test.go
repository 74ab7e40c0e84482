package printable

import "testing"

func TestText(t *testing.T) {
	for text, want := range map[string]string{
		`plain "写真" \ 🎵`: `plain "写真" \ 🎵`,
		"a\x1b[2J\nb":    `a\x1b[2J\nb`,
		"\xff\u009b":     `\xff\u009b`,
		"gpj.\u202eexe":  `gpj.\u202eexe`,
	} {
		if got := Text(text); got != want {
			t.Errorf("Text(%q) = %q, want %q", text, got, want)
		}
	}
}
