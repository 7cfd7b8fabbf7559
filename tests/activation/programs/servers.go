// Starts servers, talks to them, and prints what it heard.
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func greet(response http.ResponseWriter, request *http.Request) {
	host, _, _ := net.SplitHostPort(request.RemoteAddr)
	fmt.Fprint(response, request.URL.Path, " from ", host)
}

func web(server *httptest.Server) string {
	defer server.Close()
	return string(must(io.ReadAll(must(server.Client().Get(server.URL + "/a")).Body)))
}

// The listener is closed while its goroutine waits in Accept.
func raw(network, address string) string {
	listener := must(net.Listen(network, address))
	done := make(chan error)
	go func() {
		for {
			connection, err := listener.Accept()
			if err != nil {
				close(done)
				return
			}
			fmt.Fprint(connection, connection.LocalAddr().Network())
			connection.Close()
		}
	}()
	heard := must(io.ReadAll(must(net.Dial(network, listener.Addr().String()))))
	listener.Close()
	<-done
	return string(heard)
}

// Makes more connections than the sandbox remembers, and counts those whose two ends agree on the address.
func crowd() string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() {
		for {
			connection := must(listener.Accept())
			fmt.Fprint(connection, connection.RemoteAddr())
			connection.Close()
		}
	}()
	agreed := 0
	for i := 0; i < 2500; i++ {
		connection := must(net.Dial("tcp", listener.Addr().String()))
		if string(must(io.ReadAll(connection))) == connection.LocalAddr().String() {
			agreed++
		}
		connection.Close()
	}
	return fmt.Sprint(agreed)
}

func main() {
	folder := must(os.MkdirTemp("", "go"))
	fmt.Println(string(must(json.Marshal(map[string]string{
		"http":     web(httptest.NewServer(http.HandlerFunc(greet))),
		"https":    web(httptest.NewTLSServer(http.HandlerFunc(greet))),
		"any":      raw("tcp", ":0"),
		"named":    raw("tcp", "localhost:0"),
		"path":     raw("unix", filepath.Join(folder, "socket")),
		"abstract": raw("unix", "@"+folder),
		"crowd":    crowd(),
		"child":    string(must(exec.Command("echo", "child").Output())),
	}))))
}
