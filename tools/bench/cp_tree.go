//go:build linux && !(386 || arm || mips || mipsle)

package main

import (
	"bytes"
	"fmt"
	"io/fs"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
)

const copiedFiles = 15_000

// mixedTree has the contents of each file, by its path.
type mixedTree map[string][]byte

// writeMixedTree makes a tree like a program's source: about ten files to a folder, five levels, a median
// size of 2 KiB and a few files of megabytes, and text that packs to about a quarter.
func writeMixedTree(top string) mixedTree {
	random := rand.New(rand.NewPCG(1, 2))
	word := func() string {
		letters := make([]byte, 3+random.IntN(8))
		for i := range letters {
			letters[i] = 'a' + byte(random.IntN(26))
		}
		return string(letters)
	}
	words, lines := make([]string, 2000), make([]string, 4000)
	for i := range words {
		words[i] = word()
	}
	for i := range lines {
		for range 2 + random.IntN(6) {
			lines[i] += words[random.IntN(1+random.IntN(len(words)))] + " "
		}
	}
	tree, folders := mixedTree{}, []string{"."}
	for i := range copiedFiles {
		if i%10 == 0 {
			parent := folders[random.IntN(len(folders))]
			for strings.Count(parent, "/") > 4 {
				parent = filepath.Dir(parent)
			}
			folders = append(folders, filepath.Join(parent, fmt.Sprint(word(), len(folders))))
			must(os.MkdirAll(filepath.Join(top, folders[len(folders)-1]), 0o755))
		}
		size := int(min(2048*math.Exp(1.8*random.NormFloat64()), 8<<20))
		data := make([]byte, 0, size+100)
		for len(data) < size {
			data = append(append(data, lines[int(float64(len(lines))*math.Pow(random.Float64(), 3))]...), '\n')
		}
		path := filepath.Join(folders[1+random.IntN(len(folders)-1)], fmt.Sprintf("%s_%d.txt", word(), i))
		tree[path] = data[:size]
		must(os.WriteFile(filepath.Join(top, path), tree[path], 0o644))
	}
	return tree
}

// expectIn ends the benchmark unless a folder holds every file of the tree.
func (tree mixedTree) expectIn(top, maker string) {
	for path, want := range tree {
		if got, err := os.ReadFile(filepath.Join(top, path)); err != nil || !bytes.Equal(got, want) {
			log.Fatalf("%s: %s differs from its source (%v)", maker, path, err)
		}
	}
}

// expectOnlyIn also allows no other files.
func (tree mixedTree) expectOnlyIn(top, maker string) {
	tree.expectIn(top, maker)
	must(fs.WalkDir(os.DirFS(top), ".", func(path string, entry fs.DirEntry, err error) error {
		if _, known := tree[path]; err == nil && !known && !entry.IsDir() {
			return fmt.Errorf("%s: %s is not in the source", maker, path)
		}
		return err
	}))
}
