"""A web server on loopback that prints all that happens to it. Arguments: PORT [CERTIFICATE KEY]."""

import hashlib
import json
import os
import ssl
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

BLOCK = b"x" * 65536


def say(text):
    os.write(1, f"{text}\n".encode())


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    timeout = 60

    def log_message(self, *_):
        pass

    def parts(self):
        if self.headers["Transfer-Encoding"]:
            while size := int(self.rfile.readline(), 16):
                part = self.rfile.read(size + 2)[:-2]
                say(f"chunk {part[:20].decode()}")
                yield part
            self.rfile.readline()
        left = int(self.headers["Content-Length"] or 0)
        while left and (part := self.rfile.read(min(left, len(BLOCK)))):
            left -= len(part)
            yield part

    def reply(self, status, body, *headers):
        head = [f"HTTP/1.1 {status} Whatever", *headers, "", ""]
        self.wfile.write("\r\n".join(head).encode() + body)

    def whole(self, status, body, *headers):
        length = f"Content-Length: {len(body)}"
        self.reply(status, b"" if self.command == "HEAD" else body, length, *headers)

    def wait_for_close(self):
        self.rfile.read()
        self.close_connection = True

    def respond(self):
        say(f"request {self.command} {self.path}")
        digest, size, start = hashlib.sha256(), 0, b""
        for part in self.parts():
            digest.update(part)
            size += len(part)
            start = (start + part)[:40]
        say(f"body {size} {start.decode()}")
        route, _, argument = self.path[1:].partition("/")
        if route == "redirect":
            self.whole(307, b"", f"Location: {unquote(argument)}")
        elif route == "status":
            self.whole(int(argument), b"hidden", "Set-Cookie: a=1", "Set-Cookie: b=2", "X-Trapeze: denied")
        elif route == "blocks":
            self.reply(200, b"", f"Content-Length: {int(argument) * len(BLOCK)}")
            for _ in range(int(argument)):
                self.wfile.write(BLOCK)
        elif route == "hang":
            self.wait_for_close()
        elif route == "stall":
            self.reply(200, b"start")
            self.wait_for_close()
        elif route == "break":
            self.reply(200, b"5\r\nstart\r\n", "Transfer-Encoding: chunked")
            self.close_connection = True
        elif route == "reflect":
            key = self.headers["Authorization"]
            say(f"saw {key} for {self.headers['Pay-Account']}")
            self.wfile.write(f"HTTP/1.1 401 {key}\r\nX-Key: {key}\r\nTransfer-Encoding: chunked\r\n\r\n".encode())
            for character in f"bad {key}":
                self.wfile.write(f"1\r\n{character}\r\n".encode())
            self.wfile.write(b"0\r\n\r\n")
        elif route == "packed":
            self.whole(200, b"packed", "Content-Encoding: gzip", "Connection: content-encoding")
        elif route == "garbage":
            self.wfile.write(b"garbage\r\n\r\n")
        elif route == "switch":
            self.reply(101, b"", "Upgrade: websocket", "Connection: upgrade")
        else:
            echo = {"method": self.command, "path": self.path, "headers": dict(self.headers)}
            echo.update(size=size, start=start.decode(), digest=digest.hexdigest())
            echo.update(resumed=getattr(self.connection, "session_reused", False))
            self.whole(200, json.dumps(echo).encode())

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = respond


class Server(ThreadingHTTPServer):
    request_queue_size = 64

    def get_request(self):
        accepted = super().get_request()
        say("connected")
        return accepted

    def finish_request(self, request, address):
        try:
            with context.wrap_socket(request, server_side=True) if context else request as stream:
                super().finish_request(stream, address)
        except (OSError, ValueError):
            pass
        say("closed")


context = None
if len(sys.argv) > 2:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*sys.argv[2:])
Server(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
