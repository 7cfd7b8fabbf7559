"""A bucket, Rekognition and a source of credentials that fail as told. Arguments: PORT SECONDS.

An image or a key is CODE/COUNT: its first COUNT requests are refused with CODE. The source is throttled once, then
gives credentials that last for SECONDS, and fails from then on.
"""

import base64
import json
import sys
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

seen = Counter()


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, status, text):
        self.send_response(status)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())

    def count(self, name):
        print(name, flush=True)
        seen[name] += 1
        return seen[name]

    def serve(self, name, refusal, success):
        code, count = name.split("/")
        if self.count(name) <= int(count):
            self.answer(400, refusal.replace("CODE", code))
        else:
            self.answer(200, success)

    def give_credentials(self):
        end = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + int(sys.argv[2])))
        given = {"AccessKeyId": "id", "SecretAccessKey": "s", "Token": "t", "Expiration": end}
        answers = {1: (429, ""), 2: (200, json.dumps(given))}
        self.answer(*answers.get(self.count("credentials"), (403, "")))

    def do_GET(self):
        if self.path == "/credentials":
            return self.give_credentials()
        return self.serve(self.path.removeprefix("/real/"), "<Error><Code>CODE</Code></Error>", "served")

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        name = base64.b64decode(body["Image"]["Bytes"]).decode()
        self.serve(name, '{"__type": "com.amazonaws#CODE"}', '{"Labels": [{"Name": "served"}]}')


ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
