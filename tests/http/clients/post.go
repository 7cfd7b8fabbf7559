// Posts to each URL of its parameters, and prints each status and body.
package main

import (
	"encoding/json"
	"log"
	"net/http"
	"os"
	"strings"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	var parameters struct{ Urls []string }
	check(json.NewDecoder(os.Stdin).Decode(&parameters))
	var replies [][]any
	for _, url := range parameters.Urls {
		reply, err := http.Post(url, "text/plain", strings.NewReader("secret"))
		check(err)
		var body any
		check(json.NewDecoder(reply.Body).Decode(&body))
		replies = append(replies, []any{reply.StatusCode, body})
	}
	check(json.NewEncoder(os.Stdout).Encode(replies))
}
