package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"slices"
	"time"
)

// archive packs one folder, which has the archive's own name.
func (r release) archive(p platform, contents parts) (file, error) {
	name := "imgnfs_" + string(r.version) + "_" + p.label()
	files := under(name, slices.Concat(
		[]file{contents.program, contents.licence, contents.notices},
		contents.documents,
		under("man/man1", contents.manualPages...),
		under("completions", contents.bash, contents.zsh, contents.fish, contents.powershell),
	)...)
	pack, ending := packTar, ".tar.gz"
	if p.goos == "windows" {
		pack, ending = packZip, ".zip"
	}
	data, err := pack(files, r.date)
	return file{name: name + ending, data: data}, err
}

func packTar(files []file, date time.Time) ([]byte, error) {
	var packed bytes.Buffer
	archive := tar.NewWriter(&packed)
	for _, f := range files {
		header := tar.Header{Name: f.name, Size: int64(len(f.data)), Mode: int64(f.mode()), ModTime: date}
		if err := archive.WriteHeader(&header); err != nil {
			return nil, err
		}
		if _, err := archive.Write(f.data); err != nil {
			return nil, err
		}
	}
	if err := archive.Close(); err != nil {
		return nil, err
	}
	return gzipped(packed.Bytes(), gzip.DefaultCompression), nil
}

func packZip(files []file, date time.Time) ([]byte, error) {
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	for _, f := range files {
		header := zip.FileHeader{Name: f.name, Method: zip.Deflate, Modified: date}
		header.SetMode(f.mode())
		member, err := archive.CreateHeader(&header)
		if err != nil {
			return nil, err
		}
		if _, err := member.Write(f.data); err != nil {
			return nil, err
		}
	}
	err := archive.Close()
	return packed.Bytes(), err
}

// gzipped stores no name and no time. With one of gzip's own levels, and into memory, it cannot fail.
func gzipped(data []byte, level int) []byte {
	var packed bytes.Buffer
	packer, _ := gzip.NewWriterLevel(&packed, level)
	_, _ = packer.Write(data)
	_ = packer.Close()
	return packed.Bytes()
}
