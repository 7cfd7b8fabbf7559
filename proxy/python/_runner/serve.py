"""Loads a Python action and runs it once, in this process or in each copy of it.

The proxy then kills the process that ran it. A process that is to be a template runs samples instead.
"""

import os
import sys
from collections.abc import Callable
from types import CoroutineType
from typing import Any

from . import output
from .channel import CHANNEL, await_kill, encode, receive, send
from .entry import PackagingError, load_entry_point
from .template import Template

# A description of a failure is cut to this length, so that it always fits in a result.
MAX_DESCRIPTION = 16 * 1024
RUNTIME = os.path.dirname(os.path.dirname(__file__))


def _describe(error: BaseException) -> str:
    if isinstance(error, PackagingError):
        return str(error)
    import traceback

    # The runner's own frames only bury the action's.
    own = (f'  File "{RUNTIME}/_', f'  File "{RUNTIME}/main__', '  File "<frozen importlib')
    parts = [part for part in traceback.format_exception(error) if not part.startswith(own)]
    return "".join(parts).rstrip()[-MAX_DESCRIPTION:].encode(errors="replace").decode()


def _call(entry_point: Callable[[Any], object], value: object) -> bytes:
    try:
        result = entry_point(value)
        if isinstance(result, CoroutineType):
            import asyncio

            result = asyncio.run(result)
    except Exception as error:  # noqa: BLE001 (any exception is the action's result)
        print(_describe(error), file=sys.stderr)
        result = {"error": str(error)}
    try:
        return encode("result", result)
    except (TypeError, ValueError, RecursionError) as error:
        return encode("threw", f"the result cannot be turned into JSON: {error}")


def start(is_for_template: bool) -> None:
    del sys.argv[1:]
    if is_for_template:
        # These are meant for this process alone.
        del os.environ["MALLOC_MMAP_THRESHOLD_"], os.environ["MALLOC_TRIM_THRESHOLD_"]
    os.set_inheritable(CHANNEL, False)
    output.take_over()
    load = receive()
    os.environ.update(load["env"])
    template = Template(load["memoryBytes"]) if is_for_template else None
    try:
        entry_point = load_entry_point(load["main"])
        line = encode("loaded", [template and template.find_obstacle(), []])
    except Exception as error:  # noqa: BLE001 (any exception is the reason to give)
        line = encode("threw", _describe(error))

    while True:
        output.flush()
        send(line)
        message = receive()
        if template and message == "freeze":
            template.freeze()
            message = receive()
        if template and message == "rest":
            line = encode("loaded", template.rest())
        elif template and message == "ping":
            template.rehearse()
            line = encode("loaded", [None, []])
        elif template and message["round"]:
            template.begin_sample(message["round"])
            os.environ.update(message["env"])
            line = _call(entry_point, message["value"])
            template.end_sample()
        else:
            os.environ.update(message["env"])
            own_id = os.getpid()
            line = _call(entry_point, message["value"])
            if os.getpid() != own_id:
                # The action has forked, and its child has returned too.
                output.flush()
                os._exit(0)
            output.run_exit_handlers(line)
            output.flush()
            send(line)
            await_kill()
