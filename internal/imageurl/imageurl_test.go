package imageurl

import "testing"

func TestAURLIsSplitNamedAndShown(t *testing.T) {
	for _, c := range []struct{ text, shown, base, inside string }{
		{"https://h/a/disk.img.xz", "https://h/a/disk.img.xz", "disk.img.xz", ""},
		{"HTTP://me:secret@h:80/my%20disk.img?sig=secret#secret:/p1/a:/b", "HTTP://h:80/my%20disk.img", "my disk.img", "/p1/a:/b"},
		{"http://[::1]:80/d.img:", "http://[::1]:80/d.img", "d.img", ""},
		{"https://archive/2020/https://h/d.iso:/boot", "https://archive/2020/https://h/d.iso", "d.iso", "/boot"},
		{"https://me:sec/ret@h/d.img", "https://...", "...", ""},
		{"https://me:12/34@h/d.img", "https://...", "...", ""},
		{"https://me:/secret@h/d.img", "https://...", "...", ""},
		{"https://me:12?34@h/d.img?a=b", "https://...", "...", ""},
		{"https://me:12#34@h/d.img", "https://...", "...", ""},
		{"https://me:se@cr/et@h/d.img", "https://...", "...", ""},
		{"https://h/@scope/d.img", "https://h/@scope/d.img", "d.img", ""},
		{"https://h:8443/%40scope/d.img?user=a@b", "https://h:8443/%40scope/d.img", "d.img", ""},
		{"http://127.0.0.1:80/d@2.img", "http://127.0.0.1:80/d@2.img", "d@2.img", ""},
		{"s3://b/k/100%25.img?endpoint=http://h:9000&profile=lab:/etc", "s3://b/k/100%25.img?endpoint=http://h:9000&profile=lab", "100%25.img", "/etc"},
		{"s3://b/k?endpoint=http://me:secret@h", "s3://b/k", "k", ""},
		{"s3://b/k?secret_key=secret", "s3://b/k", "k", ""},
		{"s3://id:sec/ret@b/k", "s3://...", "...", ""},
	} {
		address, inside := CutPath(c.text)
		if shown, base := Redact(address), Base(address); !Is(c.text) || shown != c.shown || base != c.base || inside != c.inside {
			t.Errorf("%s is shown as %s, is named %s and has the path %q", c.text, shown, base, inside)
		}
	}
	for _, path := range []string{"disk.img?x", "C://disk.img", "./https://h/x", "card=https://h/x"} {
		if Is(path) || Redact(path) != path {
			t.Errorf("%s is taken for a URL", path)
		}
	}
}

func TestScrubKeepsTheRestOfAMessage(t *testing.T) {
	got := Scrub(`unknown command "https://me:secret@h/d?sig=secret"; x=http://h/e?sig=secret: use https://, or s3://BUCKET/KEY.`)
	if want := `unknown command "https://h/d"; x=http://h/e: use https://, or s3://BUCKET/KEY.`; got != want {
		t.Errorf("got %s", got)
	}
}
