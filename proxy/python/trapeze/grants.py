"""Users' grants. Only an action that the policy pins as a granter may use them, on a user's own request."""

import builtins
from typing import TypedDict

from ._client import call, encode


class ById(TypedDict):
    """A user who logs in the way the caller does."""

    id: str


class ByEmail(TypedDict):
    """Whoever logs in with this verified address, now or later."""

    email: str


def list() -> builtins.list[str]:
    """Returns the caller's own labels."""
    return [*call("GET", "/v1/grants")["labels"]]


def create(family: str) -> str:
    """Gives the caller a new member of a family such as `"admin"`, with a random id, and returns it."""
    return str(call("POST", "/v1/grants", encode({"create": family}))["label"])


def give(user: ById | ByEmail, label: str) -> None:
    call("POST", "/v1/grants", encode({"give": label, "user": user}))


def revoke(user: ById | ByEmail, label: str) -> None:
    """Takes a label away, even if the user's token names it."""
    call("POST", "/v1/grants", encode({"revoke": label, "user": user}))
