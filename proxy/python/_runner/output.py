"""The process is killed after its answer, so all that the action has begun to write must leave before that."""

# `signal` itself would take as long to import as the rest of the runner.
import _signal  # type: ignore[import-not-found]
import atexit
import io
import sys

from .channel import await_kill, send

EXIT_SECONDS = 2


def take_over() -> None:
    """Has each line written whole, and at once. Call it before the action loads."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(line_buffering=True, write_through=False, errors="backslashreplace")


def flush() -> None:
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        try:
            if stream:
                stream.flush()
        except (AttributeError, OSError, ValueError):
            # The action has closed or replaced it.
            continue


def _await_queued_records() -> None:
    """A `QueueListener` logs from a thread, and nothing stops it at exit."""
    handlers = sys.modules.get("logging.handlers")
    if handlers is None:
        return
    for thread in sys.modules["threading"].enumerate():
        listener = getattr(getattr(thread, "_target", None), "__self__", None)
        if isinstance(listener, handlers.QueueListener):
            listener.stop()


def run_exit_handlers(line: bytes) -> None:
    """Tells the action that its process ends, which is when loggers empty their buffers.

    The answer is settled. If the handlers take too long, `line` is sent without waiting for them.
    """

    def give_up(*_: object) -> None:
        flush()
        send(line)
        await_kill()

    if atexit._ncallbacks():
        _signal.signal(_signal.SIGALRM, give_up)
        _signal.alarm(EXIT_SECONDS)
        _await_queued_records()
        atexit._run_exitfuncs()
        _signal.alarm(0)
