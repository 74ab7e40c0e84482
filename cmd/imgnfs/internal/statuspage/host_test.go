package statuspage_test

import (
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/report"
	"github.com/imgnfs/imgnfs/cmd/imgnfs/internal/statuspage"
)

func TestALoopbackPageAnswersOnlyUnderItsOwnNames(t *testing.T) {
	page := statuspage.Handler(func(string) report.Server { return report.Server{} })
	statusOf := func(listening net.IP, host string) int {
		request, reply := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/status.json", nil), httptest.NewRecorder()
		request.Host = host
		statuspage.GuardLoopback(page, "bench:9000", &net.TCPAddr{IP: listening}).ServeHTTP(reply, request)
		return reply.Code
	}
	for want, hosts := range map[int][]string{
		http.StatusOK:        {"127.0.0.1:9000", "[::1]:9000", "localhost:8080", "LOCALHOST.", "nfs.localhost", "bench:9000", ""},
		http.StatusForbidden: {"elsewhere.example", "localhost.example:9000", "127.0.0.1.example", "notlocalhost", "bench.example"},
	} {
		for _, host := range hosts {
			if local, public := statusOf(net.IPv6loopback, host), statusOf(net.IPv4zero, host); local != want || public != http.StatusOK {
				t.Errorf("%q gets %d on loopback and %d beyond it", host, local, public)
			}
		}
	}
}
