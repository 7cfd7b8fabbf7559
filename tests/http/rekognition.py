"""Prints each request, and answers as its image says to. It checks the signature with botocore. Argument: PORT."""

import base64
import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def is_signed(self, body):
        given = self.headers["Authorization"]
        names = given.split("SignedHeaders=")[1].split(",")[0].split(";")
        request = AWSRequest("POST", self.path, {name: self.headers[name] for name in names}, body)
        request.context["timestamp"] = self.headers["X-Amz-Date"]
        signer = SigV4Auth(Credentials("real-id", "real-secret"), "rekognition", "eu-west-3")
        text = signer.string_to_sign(request, signer.canonical_request(request))
        return given.endswith(signer.signature(text, request))

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        image = base64.b64decode(json.loads(body)["Image"]["Bytes"]).decode()
        print("request", image, flush=True)
        if not self.is_signed(body):
            status, answer = 400, {"__type": "InvalidSignatureException"}
        elif image.endswith("Exception"):
            status, answer = 400, {"__type": image, "message": "of the account 4111"}
        else:
            status, answer = 200, {"Labels": [{"Name": image, "Confidence": 99.5}]}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())


ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
