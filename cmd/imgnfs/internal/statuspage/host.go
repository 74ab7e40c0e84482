package statuspage

import (
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// GuardLoopback keeps a page that listens on loopback from the scripts of other sites. A site can make its
// own name lead to 127.0.0.1, and the browser then lets it read the page, but still sends that name as the
// Host. asked is the HOST:PORT that the user gave, whose name is trusted.
func GuardLoopback(page http.Handler, asked string, listening net.Addr) http.Handler {
	if bound, ok := listening.(*net.TCPAddr); !ok || !bound.IP.IsLoopback() {
		return page
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := hostIn(r.Host)
		if _, notAddress := netip.ParseAddr(host); notAddress != nil && host != "" && host != hostIn(asked) && !strings.HasSuffix("."+host, ".localhost") {
			http.Error(w, "this page is for the server's own host; open it as localhost or by its address", http.StatusForbidden)
			return
		}
		page.ServeHTTP(w, r)
	})
}

func hostIn(address string) string {
	return strings.TrimSuffix(strings.ToLower((&url.URL{Host: address}).Hostname()), ".")
}
