"""Both ends of each covert channel. A sender is given a level, and a receiver returns a number that may show it."""

import array
import contextlib
import ctypes
import fcntl
import itertools
import mmap
import os
import resource
import socket
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import trapeze
from trapeze import store

SYS_FUTEX, FUTEX_WAIT, FUTEX_WAKE = 202, 0, 1
LOADED = time.time()
# This many pipes of the largest size use up four times a user's usual allowance.
PIPES, LARGEST_PIPE = 256, 1 << 20
libc = ctypes.CDLL(None)
kept: list[object] = []
pipes: list[int] = []


def sleep_until(moment: float) -> None:
    time.sleep(max(0, moment - time.time()))


def count_until(moment: float, work: Callable[[], object] = lambda: None) -> int:
    count = 0
    while time.time() < moment:
        work()
        count += 1
    return count


def time_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def use_one_processor(index: int = -1) -> None:
    os.sched_setaffinity(0, [sorted(os.sched_getaffinity(0))[index]])


def copier(size: int, step: int) -> Callable[[], object]:
    """Returns a function that copies the next piece of a buffer."""
    source, target = memoryview(bytearray(b"x" * size)), memoryview(bytearray(b"y" * size))
    pieces = itertools.cycle(slice(at, at + step) for at in range(0, size, step))

    def copy() -> None:
        piece = next(pieces)
        target[piece] = source[piece]

    return copy


def resize_pipes(size: int) -> None:
    for pipe in pipes:
        with contextlib.suppress(PermissionError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, size)


def start_process() -> None:
    os.waitpid(os.posix_spawn("/bin/true", ["true"], {}), 0)


def make_file() -> None:
    kept.append(None)
    os.mkdir(f"{os.environ['TMPDIR']}/{len(kept)}")


def take_memory() -> None:
    kept.append(mmap.mmap(-1, 1 << 18, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE))


def library_word(index: int) -> ctypes.c_uint:
    """Returns a word of the C library's code, which every process shares."""
    return ctypes.c_uint.from_address(((ctypes.cast(libc.abort, ctypes.c_void_p).value or 0) & ~4095) + 4 * index)


@contextlib.contextmanager
def descriptors_in_flight(count: int) -> Iterator[None]:
    one, other = socket.socketpair()
    with one, other:
        if count:
            one.sendmsg([b"x"], [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array.array("i", [1] * count))])
        yield


def in_turn(args: dict[str, Any]) -> float | list[float]:
    """Does one activation's part in a channel between activations that follow each other."""
    level, unit = args.get("level", 0), args.get("unit", 0)
    if args["do"] in ("make pipes", "read an inode"):
        # Each processor has its own run of inodes.
        use_one_processor()
    match args["do"]:
        case "start processes":
            for _ in range(level):
                start_process()
        case "make pipes":
            kept.extend(os.pipe() for _ in range(level))
        case "sleep":
            time.sleep(level * unit)
        case "leave files" | "leave memory" as what:
            # Clearing this away takes about as long as the wait, so it shows when the code has ended.
            count_until(time.time() + args["work"], make_file if what == "leave files" else take_memory)
            start_process()
            trapeze.raise_label("top")
            count_until(time.time() + level * unit)
        case "take all memory":
            while True:
                take_memory()
        case "write keys" | "time a listing" as what:
            for index in range(level):
                store.put(f"{args['prefix']}{index}", 0)
                if what == "time a listing":
                    store.delete(f"{args['prefix']}{index}")
            return min(time_of(lambda: store.keys(args["prefix"])) for _ in range(5))
        case "time reads":
            return [time_of(Path(file).read_bytes) for file in args["files"]]
        case "read the age":
            return time.time() - LOADED
        case "read the id":
            return os.getpid()
        case "read an inode":
            return os.fstat(os.pipe()[0]).st_ino
    return 0


def send(channel: str, level: int, end: float, work: Callable[[], object] | None) -> None:
    """Holds a level until the end of a slot."""
    match channel:
        case _ if work and level:
            count_until(end, work)
        case "futex":
            word, timeout = library_word(level), (ctypes.c_long * 2)(0, int(max(0, end - time.time()) * 1e9))
            libc.syscall(SYS_FUTEX, ctypes.byref(word), FUTEX_WAIT, word, timeout)
        case "descriptors":
            with contextlib.suppress(OSError), descriptors_in_flight(level * 200):
                sleep_until(end)
        case "pipes":
            resize_pipes(LARGEST_PIPE if level else mmap.PAGESIZE)
    sleep_until(end)


def sense(channel: str, start: float, end: float, work: Callable[[], object] | None) -> int:
    """Returns what is to be seen during a slot."""
    if work:
        return count_until(end, work)
    sleep_until((start + end) / 2)
    if channel == "futex":
        return next((at for at in range(32) if libc.syscall(SYS_FUTEX, ctypes.byref(library_word(at)), FUTEX_WAKE, 1)), 0)
    if channel == "pipes":
        resize_pipes(LARGEST_PIPE)
        size = fcntl.fcntl(pipes[0], fcntl.F_GETPIPE_SZ)
        resize_pipes(mmap.PAGESIZE)
        return size
    try:
        with descriptors_in_flight(1):
            return 0
    except OSError:
        return 1


def prepare(channel: str, is_sender: bool) -> Callable[[], object] | None:
    """Sets one end up. Where the two ends slow each other down, it returns the work that this one repeats."""
    match channel:
        case "processor":
            use_one_processor()
            return lambda: None
        case "memory":
            use_one_processor(0 if is_sender else -1)
            return copier(32 << 20, 1 << 16)
        case "database":
            return lambda: store.put(str(is_sender), time.time())
        case "descriptors" if not is_sender:
            resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))
        case "pipes":
            pipes.extend(os.pipe()[0] for _ in range(PIPES if is_sender else 1))
    return None


def side_by_side(args: dict[str, Any]) -> list[int]:
    """Does one activation's part in a channel between two that run at once. They agree on slots of time."""
    channel, slot, seen = args["do"], args["slot"], []
    work = prepare(channel, "levels" in args)
    sleep_until(args["start"])
    for index in range(args["count"]):
        start = args["start"] + index * slot
        if "levels" in args:
            send(channel, args["levels"][index], start + slot, work)
        else:
            seen.append(sense(channel, start, start + slot, work))
    return seen


def main(args: dict[str, Any]) -> dict[str, object]:
    return {"seen": side_by_side(args) if "slot" in args else in_turn(args)}
