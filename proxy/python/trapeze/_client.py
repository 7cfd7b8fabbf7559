"""Values and errors as the shim's HTTP API spells them."""

import json
from typing import Any
from urllib.parse import quote

from ._transport import Content, Reply, request

JSON_TYPE = "application/json"


class TrapezeError(Exception):
    """The shim has refused a call.

    `code` is one of the HTTP API's codes, such as `denied`. For `failed`, `cause` is the `error` in the result of
    the action that was called.
    """

    __module__ = "trapeze"

    def __init__(self, message: str, code: str = "invalid", cause: Any = None) -> None:
        super().__init__(message)
        self.code = code
        self.cause = cause


def decode(reply: Reply, absent: object = None) -> Any:
    if reply.status == 204:
        return None
    if reply.type != JSON_TYPE:
        if reply.status == 200:
            return reply.data
        raise TrapezeError(f"status {reply.status}")
    value = json.loads(reply.data)
    if reply.status in (200, 202):
        return value
    if value["code"] == "absent":
        return absent
    raise TrapezeError(value["error"], value["code"], value.get("cause"))


def encode(value: object) -> Content:
    if isinstance(value, bytes | bytearray | memoryview):
        return Content("application/octet-stream", bytes(value))
    try:
        text = json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    except (TypeError, ValueError) as error:
        raise TrapezeError(f"a value must be JSON or bytes: {error}") from None
    return Content(JSON_TYPE, text.encode(errors="backslashreplace"))


def call(method: str, path: str, content: Content | None = None) -> Any:
    return decode(request(method, path, content))


def escape(text: object, what: str, longest: int = 1024) -> str:
    """Percent-encodes a name. One that is far too long could be too long for the shim to say so."""
    try:
        if isinstance(text, str) and len(text) <= longest:
            return quote(text, safe="")
    except UnicodeEncodeError:
        pass
    raise TrapezeError(f"{what} must be well-formed text of at most {longest} bytes")


def query(**options: str | int | None) -> str:
    return "&".join(f"{name}={escape(str(value), name)}" for name, value in options.items() if value is not None)
