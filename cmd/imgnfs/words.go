package main

import "github.com/imgnfs/imgnfs/internal/printable"

var byteSize, shellQuote = printable.Size, printable.Word
