"""The faceted store. Bytes are stored as they are, and any other value as JSON."""

import binascii
import builtins
from collections.abc import Callable, Iterator
from typing import Any, Final, NamedTuple, TypeVar

from ._client import call, decode, encode, escape, query
from ._transport import Reply, request

T = TypeVar("T")


class _Absent:
    def __repr__(self) -> str:
        return "ABSENT"


ABSENT: Final = _Absent()
"""Stands for a key that has no value. `None` cannot, as it is the JSON value `null`."""


class Page(NamedTuple):
    entries: builtins.list[tuple[str, Any]]
    next: str | None
    """If there are more entries, pass this as `after`."""


def _path(key: str) -> str:
    return f"/v1/store/{escape(key, 'a key')}"


def get(key: str, default: Any = None) -> Any:
    """Returns the newest value that this label may see, or `default`."""
    return decode(request("GET", _path(key)), default)


def put(key: str, value: object) -> None:
    """Stores a value. It is on disk when this returns."""
    call("PUT", _path(key), encode(value))


def delete(key: str) -> None:
    """Makes the key absent for this label and those above it."""
    call("DELETE", _path(key))


def _replace(path: str, seen: Reply, value: object) -> bool:
    """Writes only if the key still has the value that was `seen`."""
    condition = f"if-match: {seen.tag}\r\n" if seen.tag else "if-none-match: *\r\n"
    content = None if value is ABSENT else encode(value)
    reply = request("PUT" if content else "DELETE", path, content, condition)
    return reply.status != 412 and decode(reply) is None


def _are_same(one: object, other: object) -> bool:
    """Compares as JSON does, where `true` is not 1."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_are_same(one[name], other[name]) for name in one)
    if isinstance(one, builtins.list) and isinstance(other, builtins.list):
        return len(one) == len(other) and all(map(_are_same, one, other))
    return one == other and isinstance(one, bool) == isinstance(other, bool)


def compare_and_set(key: str, expected: object, value: object) -> bool:
    """Writes only if this label sees `expected`, and says whether it did. Either may be `ABSENT`."""
    if expected is not ABSENT:
        # As it would be read back, so that a tuple equals its list.
        content = encode(expected)
        expected = decode(Reply(200, content.type, "", content.data))
    seen = request("GET", _path(key))
    return _are_same(decode(seen, ABSENT), expected) and _replace(_path(key), seen, value)


def update(key: str, change: Callable[[Any], T], default: Any = None) -> T:
    """Replaces the value with what `change` makes of it, and tries again if another write comes between.

    `change` gets `default` for a key that has no value, and may return `ABSENT` to delete the key.
    """
    while True:
        seen = request("GET", _path(key))
        value = change(decode(seen, default))
        if _replace(_path(key), seen, value):
            return value


def _pages(what: str, prefix: str | None, after: str | None) -> Iterator[Any]:
    while True:
        page = call("GET", f"/v1/{what}?{query(prefix=prefix, after=after)}")
        yield from page[what]
        after = page["next"]
        if after is None:
            return


def _pair(entry: dict[str, Any]) -> tuple[str, Any]:
    return entry["key"], binascii.a2b_base64(entry["base64"]) if "base64" in entry else entry["value"]


def keys(prefix: str | None = None, *, after: str | None = None) -> builtins.list[str]:
    """Returns the keys that have a value for this label, sorted by their UTF-8 bytes."""
    return [*_pages("keys", prefix, after)]


def entries(prefix: str | None = None, *, after: str | None = None) -> builtins.list[tuple[str, Any]]:
    """Returns the same keys, each with its value."""
    return [_pair(entry) for entry in _pages("entries", prefix, after)]


def list(prefix: str | None = None, *, after: str | None = None, limit: int | None = None) -> Page:
    """Returns one page of entries. It has at most `limit`, by default 1,000, and ends at about 1 MB."""
    page = call("GET", f"/v1/entries?{query(prefix=prefix, after=after, limit=limit)}")
    return Page([_pair(entry) for entry in page["entries"]], page["next"])
