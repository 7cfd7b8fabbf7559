"""Both ends of each covert channel. A sender is given a level, and a receiver returns a number that may show it."""

import array
import contextlib
import ctypes
import mmap
import os
import resource
import socket
import time
from collections.abc import Callable, Iterator
from typing import Any

import trapeze
from trapeze import store

SYS_FUTEX, FUTEX_WAIT, FUTEX_WAKE = 202, 0, 1
libc = ctypes.CDLL(None)
kept: list[object] = []


def sleep_until(moment: float) -> None:
    time.sleep(max(0, moment - time.time()))


def count_until(moment: float, work: Callable[[], object] = lambda: None) -> int:
    count = 0
    while time.time() < moment:
        work()
        count += 1
    return count


def use_one_processor() -> None:
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])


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


def in_turn(args: dict[str, Any]) -> float:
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
        case "read the id":
            return os.getpid()
        case "read an inode":
            return os.fstat(os.pipe()[0]).st_ino
    return 0


def send(channel: str, level: int, end: float) -> None:
    """Holds a level until the end of a slot."""
    match channel:
        case "processor" if level:
            count_until(end)
        case "database" if level:
            count_until(end, lambda: store.put("sender", end))
        case "futex":
            word, timeout = library_word(level), (ctypes.c_long * 2)(0, int(max(0, end - time.time()) * 1e9))
            libc.syscall(SYS_FUTEX, ctypes.byref(word), FUTEX_WAIT, word, timeout)
        case "descriptors":
            with contextlib.suppress(OSError), descriptors_in_flight(level * 200):
                sleep_until(end)
    sleep_until(end)


def sense(channel: str, start: float, end: float) -> int:
    """Returns what is to be seen during a slot."""
    if channel == "processor":
        return count_until(end)
    if channel == "database":
        return count_until(end, lambda: store.put("receiver", end))
    sleep_until((start + end) / 2)
    if channel == "futex":
        return next((at for at in range(32) if libc.syscall(SYS_FUTEX, ctypes.byref(library_word(at)), FUTEX_WAKE, 1)), 0)
    try:
        with descriptors_in_flight(1):
            return 0
    except OSError:
        return 1


def side_by_side(args: dict[str, Any]) -> list[int]:
    """Does one activation's part in a channel between two that run at once. They agree on slots of time."""
    channel, slot, seen = args["do"], args["slot"], []
    if channel == "processor":
        use_one_processor()
    if channel == "descriptors" and "levels" not in args:
        resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))
    sleep_until(args["start"])
    for index in range(args["count"]):
        start = args["start"] + index * slot
        if "levels" in args:
            send(channel, args["levels"][index], start + slot)
        else:
            seen.append(sense(channel, start, start + slot))
    return seen


def main(args: dict[str, Any]) -> dict[str, object]:
    return {"seen": side_by_side(args) if "slot" in args else in_turn(args)}
