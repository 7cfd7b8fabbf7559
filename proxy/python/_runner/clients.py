"""Warms the clients of an action that has no samples, so that no activation pays for a first call.

The calls go to the stand-in for the shim.
"""

import contextlib
import gc
import importlib
import os
import sys
from collections.abc import Callable
from typing import Any

TURNS = 10

_calls: list[Callable[[], object]] = []


def disconnect() -> None:
    if transport := sys.modules.get("trapeze._transport"):
        transport.disconnect()


def connect() -> None:
    """Opens the connection to the shim before the request comes, if the action has imported `trapeze`."""
    if transport := sys.modules.get("trapeze._transport"):
        transport.connect_ahead()


def _calls_of(client: Any) -> list[Callable[[], object]]:
    """botocore reads a service's rules and builds its serialisers during a client's first calls."""
    if client.meta.service_model.service_name != "s3":
        return []
    place = {"Bucket": "warm-up", "Key": "warm-up"}
    return [lambda: client.put_object(**place, Body=b"text"), lambda: client.get_object(**place)["Body"].read()]


def warm() -> None:
    if "numpy" in sys.modules:
        # numpy takes over 10 ms to import this, at the first median, percentile or set operation.
        with contextlib.suppress(Exception):
            importlib.import_module("numpy.ma")
    if trapeze := sys.modules.get("trapeze"):
        _calls.append(trapeze.label)
    if botocore := sys.modules.get("botocore.client"):
        shim = os.environ.get("AWS_ENDPOINT_URL")
        for client in [it for it in gc.get_objects() if issubclass(type(it), botocore.BaseClient)]:
            if client.meta.endpoint_url == shim:
                _calls.extend(_calls_of(client))
    for _ in range(TURNS):
        call()


def call() -> None:
    for each in _calls.copy():
        try:
            each()
        except Exception:  # noqa: BLE001 (a client that the action has changed may fail in any way)
            _calls.remove(each)
