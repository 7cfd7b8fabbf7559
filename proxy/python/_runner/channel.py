"""Descriptor 3: one JSON line from the proxy, one line back."""

import os
from _thread import allocate_lock
from json import JSONEncoder, loads
from typing import Any, NoReturn

CHANNEL = 3
PIECE_BYTES = 64 * 1024

_to_text = JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode


def await_kill() -> NoReturn:
    """Leaves the process as it is for the supervisor."""
    never = allocate_lock()
    while True:
        never.acquire()


def receive() -> Any:
    """Waits for the proxy's next message."""
    pieces: list[bytes] = []
    while not pieces or not pieces[-1].endswith(b"\n"):
        pieces.append(os.read(CHANNEL, PIECE_BYTES))
        if not pieces[-1]:
            await_kill()
    return loads(b"".join(pieces))


def encode(verb: str, value: object) -> bytes:
    # Half of a surrogate pair, as in a file name that is not UTF-8, becomes its escape in JSON.
    return f"{verb} {_to_text(value)}\n".encode(errors="backslashreplace")


def send(line: bytes) -> None:
    while line:
        line = line[os.write(CHANNEL, line) :]
