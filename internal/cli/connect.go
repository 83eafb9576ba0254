package cli

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/tscache/tscache/client"
)

// clientFlags say how to reach a server.
type clientFlags struct {
	Server   string        `short:"s" placeholder:"ADDR" default:"127.0.0.1:11211" help:"The server, as HOST:PORT or unix:PATH."`
	Timeout  time.Duration `placeholder:"TIME" default:"1m" help:"How long one request may take."`
	TLS      bool          `name:"tls" help:"Speak TLS, trusting the system's authorities."`
	TLSCA    string        `name:"tls-ca" placeholder:"FILE" help:"Speak TLS, trusting this PEM certificate."`
	User     string        `placeholder:"NAME" help:"A user in the server's --auth-file."`
	Password string        `placeholder:"TEXT" help:"The user's password. Other users can see a command line: prefer TSCACHE_PASSWORD."`
}

// Validate is called by kong.
func (f *clientFlags) Validate() error { return positive("--timeout", f.Timeout) }

// use runs fn with a client, and adds to its error what to do about it.
func (f *clientFlags) use(fn func(*client.Client) error) error {
	config := client.Config{Addr: f.Server, Timeout: f.Timeout, User: f.User, Password: f.Password}
	if !strings.Contains(f.Server, ":") {
		config.Addr = net.JoinHostPort(f.Server, "11211")
	}
	if f.TLS || f.TLSCA != "" {
		config.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if f.TLSCA != "" {
		pem, err := os.ReadFile(f.TLSCA)
		if err != nil {
			return fmt.Errorf("--tls-ca: %w", err)
		}
		if config.TLS.RootCAs = x509.NewCertPool(); !config.TLS.RootCAs.AppendCertsFromPEM(pem) {
			return fmt.Errorf("--tls-ca: %s holds no PEM certificate", f.TLSCA)
		}
	}
	c, err := client.New(config)
	if err != nil {
		return statusError{exitUsage, err}
	}
	defer c.Close()
	switch err := fn(c); {
	case errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf(`%w; start a server with "tscache serve", or name one with --server`, err)
	case errors.Is(err, client.ErrAuth):
		return fmt.Errorf("%w; check --user and --password", err)
	case config.TLS == nil && (errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET)):
		return fmt.Errorf("%w; if the server speaks TLS, give --tls or --tls-ca", err)
	default:
		return err
	}
}
