"""Requests to the shim. Its replies are simple enough to do without `http.client`, which is slow to load and to run."""

import _socket
import os
from typing import NamedTuple

PIECE_BYTES = 64 * 1024

_host, _, _port = os.environ.get("TRAPEZE_API", "http://127.0.0.1:80").removeprefix("http://").partition(":")
# A thread takes a connection from here for each request, so no request waits behind another.
_idle: list[_socket.socket] = []


class Content(NamedTuple):
    type: str
    data: bytes


class Reply(NamedTuple):
    status: int
    type: str
    tag: str
    data: bytes


def _connect() -> _socket.socket:
    connection = _socket.socket(_socket.AF_INET, _socket.SOCK_STREAM)
    # The action's default timeout is meant for its own servers.
    connection.settimeout(None)
    connection.connect((_host, int(_port)))
    return connection


def connect_ahead() -> None:
    _idle.append(_connect())


def disconnect() -> None:
    while _idle:
        _idle.pop().close()


def _receive(connection: _socket.socket) -> bytes:
    piece = connection.recv(PIECE_BYTES)
    if not piece:
        raise ConnectionError("the shim closed the connection")
    return piece


def _read_reply(connection: _socket.socket) -> Reply:
    arrived = _receive(connection)
    while b"\r\n\r\n" not in arrived:
        arrived += _receive(connection)
    head, _, start = arrived.partition(b"\r\n\r\n")
    first, *lines = head.decode("latin-1").split("\r\n")
    fields = dict(line.split(": ", 1) for line in lines)
    pieces, missing = [start], int(fields.get("content-length", 0)) - len(start)
    while missing > 0:
        pieces.append(_receive(connection))
        missing -= len(pieces[-1])
    return Reply(int(first[9:12]), fields.get("content-type", ""), fields.get("etag", ""), b"".join(pieces))


def request(method: str, path: str, content: Content | None = None, condition: str = "") -> Reply:
    """`path` is percent-encoded, and `condition` is a header line with its end."""
    fields = f"content-type: {content.type}\r\ncontent-length: {len(content.data)}\r\n" if content else ""
    head = f"{method} {path} HTTP/1.1\r\nhost: {_host}\r\n{condition}{fields}\r\n".encode()
    try:
        connection = _idle.pop()
    except IndexError:
        connection = _connect()
    try:
        try:
            connection.sendall(head + content.data if content else head)
        except BrokenPipeError:
            # The shim hangs up if it refuses a body without reading it. Its reason is still there to read.
            pass
        reply = _read_reply(connection)
    except BaseException:
        connection.close()
        raise
    if content and reply.status >= 400:
        connection.close()
    else:
        _idle.append(connection)
    return reply


# A child that shared a connection would take its parent's replies.
os.register_at_fork(after_in_child=disconnect)
