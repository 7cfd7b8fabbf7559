"""Stands before a platform, and fails the first COUNT requests of each operation. Arguments: PORT HOST FAULT COUNT."""

import json
import sys
from collections import Counter
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

port, host, fault, count = sys.argv[1:]
seen = Counter()
ANSWERS = {
    "late": (202, "Response not yet ready."),
    "lost": (202, "Response not yet ready."),
    "throttled": (429, "Too many requests in the last minute (count: 61, allowed: 60)."),
    "unstarted": (400, "There was an error processing your request."),
    "overloaded": (503, "System is overloaded, try again later."),
}


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def forward(self, body):
        platform = HTTPConnection(host.removeprefix("http://"))
        platform.request("POST", self.path, body, dict(self.headers))
        reply = platform.getresponse()
        return reply.status, reply.read()

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        operation = json.loads(body).get("operation", "execute")
        key = self.path, operation
        seen[key] += 1
        if seen[key] > int(count):
            status, answer = self.forward(body)
        else:
            print(operation, flush=True)
            if fault in ("late", "cut"):
                self.forward(body)
            if fault == "cut":
                return
            status, words = ANSWERS[fault]
            answer = json.dumps({"code": "id", "error": words}).encode()
        self.send_response(status)
        self.end_headers()
        self.wfile.write(answer)


ThreadingHTTPServer(("127.0.0.1", int(port)), Handler).serve_forever()
