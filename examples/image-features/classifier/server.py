"""Rekognition's DetectLabels on loopback, for local use: `server.py [PORT]`. It checks no signature."""

import base64
import io
import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from PIL import Image, ImageOps
from resnet import Classifier

Answer = tuple[int, dict[str, Any]]


def refusal(code: str, message: str) -> Answer:
    return 400, {"__type": code, "message": message}


def detect_labels(classifier: Classifier, body: bytes) -> Answer:
    try:
        request = json.loads(body)
        content = base64.b64decode(request["Image"]["Bytes"])
        least, most = float(request.get("MinConfidence", 55)), int(request.get("MaxLabels", 1000))
    except (ValueError, KeyError, TypeError):
        return refusal("InvalidParameterException", "the request needs Image.Bytes")
    try:
        image = ImageOps.exif_transpose(Image.open(io.BytesIO(content), formats=["JPEG", "PNG"]))
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError):
        return refusal("InvalidImageFormatException", "the image is not a whole JPEG or PNG")
    labels = [
        {"Name": name, "Confidence": 100 * probability, "Instances": [], "Parents": []}
        for name, probability in classifier.classify(image)[:most]
        if 100 * probability >= least
    ]
    return 200, {"Labels": labels}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    classifier: Classifier

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        if self.headers.get("x-amz-target") == "RekognitionService.DetectLabels":
            status, answer = detect_labels(self.classifier, body)
        else:
            status, answer = refusal("UnknownOperationException", "there is only DetectLabels")
        text = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("content-type", "application/x-amz-json-1.1")
        self.send_header("content-length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """Only errors are worth a line."""


if __name__ == "__main__":
    Handler.classifier = Classifier()
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 3242), Handler)
    print(f"listening on http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()
