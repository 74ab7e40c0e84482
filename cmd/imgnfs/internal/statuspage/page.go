// Package statuspage is the web page that shows what a server is doing. It changes nothing, and needs
// nothing from any other host.
package statuspage

import (
	"embed"
	"encoding/json"
	"io/fs"
	"net/http"
	"net/url"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
)

//go:embed assets
var assets embed.FS

// policy would keep a label from running even if the script let it become markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"

// Handler serves the page at /, and what it shows at /status.json. status is given the name by which the
// browser reached this host.
func Handler(status func(host string) report.Server) http.Handler {
	files, err := fs.Sub(assets, "assets")
	if err != nil {
		panic(err)
	}
	routes := http.NewServeMux()
	routes.Handle("GET /", http.FileServerFS(files))
	routes.HandleFunc("GET /status.json", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(status((&url.URL{Host: r.Host}).Hostname()))
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-cache")
		routes.ServeHTTP(w, r)
	})
}
