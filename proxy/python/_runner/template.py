"""Prepares this process to be a template, and wakes each copy of it.

What is checked here keeps actions correct. What keeps their callers apart is checked by the sandbox.
"""

import _socket
import _thread
import gc
import os
import time
from json import dumps

from . import clients
from .randomness import Randomness

# The supervisor gives each copy this many descriptors.
STREAMS = 4
MAX_DESCRIPTORS = 1024
# A warm-up may use up this share of the memory limit.
SHARE_OF_MEMORY = 1 / 4
OF_A_SAMPLE = ("__OW_", "TRAPEZE_WARM_UP")


def _open_descriptors() -> dict[int, str]:
    """Says what each of the action's own descriptors refers to."""
    found = {}
    for descriptor in range(STREAMS, MAX_DESCRIPTORS):
        try:
            os.get_inheritable(descriptor)
            found[descriptor] = os.readlink(f"/proc/self/fd/{descriptor}")
        except OSError:
            continue
    return found


def _describe(target: str) -> str:
    if target.startswith("/"):
        return dumps(target)
    kind = target.removeprefix("anon_inode:").split(":")[0].strip("[]")
    return "an event loop" if kind == "eventpoll" else f"a {kind}"


def _keeps_a_thread() -> bool:
    def count() -> int:
        return len(os.listdir("/proc/self/task"))

    if count() > 1 and not _thread._count():
        # A library such as OpenBLAS ends its threads before a fork, and starts them again when it needs them.
        import warnings

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            child = os.fork()
        if child == 0:
            os._exit(0)
        os.waitpid(child, 0)
        # A thread that has been joined is listed until the supervisor has seen it end.
        for _ in range(100):
            if count() == 1:
                break
            time.sleep(0.001)
    return count() > 1


def _describe_scratch() -> list[object]:
    """Any change to the scratch directory changes the result."""
    found: list[object] = []
    for folder, _, names in sorted(os.walk(os.environ["TMPDIR"])):
        stats = [os.lstat(os.path.join(folder, name)) for name in sorted(names)]
        found.append((folder, sorted(names), [(it.st_size, it.st_mtime_ns) for it in stats]))
    return found


def _resident_bytes() -> int:
    with open("/proc/self/statm", "rb") as pages:
        return int(pages.read().split()[1]) * os.sysconf("SC_PAGESIZE")


def _hang_up(descriptor: int) -> None:
    borrowed = _socket.socket(_socket.AF_UNIX, _socket.SOCK_STREAM, 0, descriptor)
    try:
        borrowed.shutdown(_socket.SHUT_RDWR)
    except OSError:
        # It was never connected.
        pass
    finally:
        borrowed.detach()


class Template:
    """Make it just before the action loads."""

    def __init__(self, memory_bytes: int) -> None:
        self.memory_bytes = memory_bytes
        self.resident_bytes = 0
        self.randomness = Randomness()
        self.is_warming = False
        self.environment: dict[str, str] = {}
        self.files: list[object] = []
        # The warm-up's clients hold these connections. They find them closed in each copy, and open others.
        self.connections: list[int] = []

    def find_obstacle(self) -> str | None:
        """Says why a copy would not work. The text completes "the action …"."""
        clients.disconnect()
        if _keeps_a_thread():
            return "keeps a thread running"
        kept = _open_descriptors()
        if any(it not in self.connections for it in kept):
            gc.collect()
            kept = _open_descriptors()
        for descriptor, target in kept.items():
            if descriptor not in self.connections:
                return f"keeps {_describe(target)} open"
        self.connections = list(kept)
        return None

    def begin_sample(self, round_number: int) -> None:
        if not self.is_warming:
            self.is_warming = True
            self.environment, self.files = dict(os.environ), _describe_scratch()
            self.resident_bytes = _resident_bytes()
        self.randomness.begin_round(round_number)

    def end_sample(self) -> None:
        """Ends the connections that clients keep alive. A copy has none, so this also warms the way to a new one."""
        clients.disconnect()
        self.connections = [it for it, target in _open_descriptors().items() if target.startswith("socket:")]
        for descriptor in self.connections:
            _hang_up(descriptor)

    def rest(self) -> tuple[str | None, list[str]]:
        """Gives any obstacle once the process is warm, and the lines for the log."""
        notes = self.randomness.report()
        if self.is_warming:
            for name in [name for name in os.environ if name.startswith(OF_A_SAMPLE)]:
                del os.environ[name]
                os.environ.update({name: self.environment[name]} if name in self.environment else {})
            if _describe_scratch() != self.files:
                return "leaves files in the scratch directory", notes
            gc.collect()
            kept = _resident_bytes() - self.resident_bytes
            if kept > self.memory_bytes * SHARE_OF_MEMORY:
                return f"holds {kept >> 20} MB more, which is over a quarter of its memory", notes
        else:
            clients.warm()
            self.end_sample()
        return self.find_obstacle(), notes

    def rehearse(self) -> None:
        """Does in a copy on trial what an activation is likely to do."""
        clients.call()

    def freeze(self) -> None:
        """Returns once in each copy, with new standard streams."""
        # The working directory may be in the scratch directory, which is made anew for each copy.
        directory = os.getcwd()
        os.chdir(os.path.dirname(__file__))
        gc.collect()
        self.randomness.find_generators()
        # The collector would otherwise write to every object, and so make each copy copy every page.
        gc.freeze()
        os.closerange(0, MAX_DESCRIPTORS)
        if os.fork():
            os._exit(1)
        os.set_inheritable(STREAMS - 1, False)
        os.chdir(directory)
        if self.connections:
            self._fill_with_closed_connections()
        self.randomness.renew()
        clients.connect()

    def _fill_with_closed_connections(self) -> None:
        ours, theirs = _socket.socketpair()
        theirs.close()
        closed = ours.detach()
        for descriptor in self.connections:
            if descriptor != closed:
                os.dup2(closed, descriptor, inheritable=False)
        if closed not in self.connections:
            os.close(closed)
