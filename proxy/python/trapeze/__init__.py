"""`import trapeze`: a thin client of the shim's HTTP API. The shim makes every decision."""

from typing import Any, TypedDict

from . import grants, store
from ._client import TrapezeError
from ._client import call as _call
from ._client import encode as _encode
from ._client import escape as _escape
from ._client import query as _query

__all__ = [
    "Caller",
    "TrapezeError",
    "caller",
    "grants",
    "invoke",
    "label",
    "member",
    "publish",
    "raise_label",
    "secret",
    "store",
]


class Caller(TypedDict):
    id: str | None
    """The user's name, or their id at their issuer. It is `None` if the request has no user."""
    email: str | None
    """The user's verified address, if they have one."""
    claims: dict[str, Any]
    """The claims of their token that the policy lists."""


def label() -> str:
    """Returns the activation's label, such as `"client:alice"`."""
    return str(_call("GET", "/v1/label")["label"])


def raise_label(label: str, answer: dict[str, Any] | list[Any] | None = None) -> None:
    """Continues at a higher label. In edition 2, that is free if the user waits and may read the label.

    Otherwise the caller gets `answer` (by default `{"raised": true}`) a fixed time from now, whatever the code does
    next, and the code must finish within that time.
    """
    _call("POST", "/v1/label", _encode({"label": label} | ({} if answer is None else {"answer": answer})))


def member(family: str, *ids: str) -> str:
    """Spells a member of a family, whatever its ids hold: `member("doc", "acme", "a/b")` is `"doc:acme/a%2Fb"`."""
    if not ids or not all(isinstance(part, str) for part in (family, *ids)):
        raise TrapezeError("expected the name of a family, and a string for each of its parameters")
    parts = ids if len(ids) == 1 else [it.replace("%", "%25").replace("/", "%2F") for it in ids]
    return f"{family}:{'/'.join(parts)}"


def caller() -> Caller:
    """Returns the user who started the request. It stays the same through calls, streams and workflows."""
    found: Caller = _call("GET", "/v1/caller")
    return found


def secret(name: str) -> str:
    """Returns a secret that the policy gives to this action. It cannot be read while the action loads."""
    return str(_call("GET", "/v1/secrets/" + _escape(name, "a secret's name", 64)))


def invoke(
    action: str, parameters: dict[str, Any] | None = None, *, blocking: bool | None = None, label: str | None = None
) -> Any:
    """Calls another action of the application, and returns its result. If it fails, the error's code is `failed`.

    With `blocking=False`, or with a `label` above the caller's to run the action at, this does not wait, and
    returns `{"activationId": …}`.
    """
    options = _query(blocking=None if blocking is None else str(bool(blocking)).lower(), label=label)
    return _call("POST", f"/v1/invoke/{_escape(action, 'an action', 256)}?{options}", _encode(parameters or {}))


def publish(stream: str, data: object, *, key: str | None = None) -> dict[str, str]:
    """Puts a record on a stream: bytes as they are, and anything else as JSON. Returns `{"sequenceNumber": …}`.

    Records of one `key` and label keep their order.
    """
    path = f"/v1/streams/{_escape(stream, 'a stream', 256)}?{_query(key=key)}"
    return dict(_call("POST", path, _encode(data)))
