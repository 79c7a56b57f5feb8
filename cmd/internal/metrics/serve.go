// Package metrics serves the daemon's status to Prometheus. Each scrape reads
// the status anew, so nothing is gathered or kept between scrapes.
package metrics

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"mcpttd/api"
)

const (
	maxConnections = 8
	maxHeader      = 8 << 10
	patience       = 5 * time.Second
)

// Source returns the present status.
type Source func(context.Context) (api.Status, error)

// Serve answers GET /metrics until ctx ends, and closes the listener.
func Serve(ctx context.Context, listener net.Listener, source Source, log *slog.Logger) error {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", source)
	server := &http.Server{
		Handler:        mux,
		ReadTimeout:    patience,
		WriteTimeout:   2 * patience,
		MaxHeaderBytes: maxHeader,
		ErrorLog:       slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		BaseContext:    func(net.Listener) context.Context { return ctx },
	}
	// An idle connection would hold one of the few places.
	server.SetKeepAlivesEnabled(false)
	defer context.AfterFunc(ctx, func() { server.Close() })()
	err := server.Serve(netutil.LimitListener(listener, maxConnections))
	if ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("serving metrics: %w", err)
}

// ServeHTTP answers one scrape.
func (source Source) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	status, err := source(ctx)
	if err != nil {
		http.Error(w, "the daemon gives no status: "+err.Error(), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	write(w, status)
}
