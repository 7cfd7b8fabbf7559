"""Copies of a template begin with the same memory, so each gets new generators.

Code may also have seeded a counter or a generator of its own, which every copy would go on with from the same
point. Such code draws a random value, or reads the clock or the process id, while the action loads. In a warm-up
it does so in the first round, and not again in the second. It is named in the log.
"""

import functools
import gc
import os
import random
import re
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, NamedTuple

MAX_NAMED = 5
SEED_WORDS = r"(?i)seed|count|uniq|prefix|nonce|rand|rng|seq|state|\b_*ids?\b|(?<!p)id\s*="
# numpy draws a seed for each of these, and the generator is renewed.
RENEWED = r"\b(default_rng|RandomState|MT19937|PCG64\w*|Philox|SFC64)\("
STANDARD = os.path.dirname(os.__file__)
RUNTIME = os.path.dirname(os.path.dirname(__file__))
# These modules draw for their callers. The others draw for themselves, and know what to do after a fork.
DRAW_FOR_CALLERS = tuple(os.path.join(STANDARD, f"{name}.py") for name in ("random", "secrets", "uuid"))


class Draw(NamedTuple):
    file: str
    line: int
    is_random: bool


class Watched(functools.partial[Any]):
    """Calls a built-in function, and tells a listener. Like that function, it does not bind to an instance."""

    __wrapped__: Callable[..., Any]

    @classmethod
    def of(cls, function: Callable[..., Any], listen: Callable[[], None]) -> "Watched":
        def call(*args: object, **kwargs: object) -> Any:
            listen()
            return function(*args, **kwargs)

        watched = cls(call)
        watched.__wrapped__ = function
        return watched

    def release(self) -> None:
        """Code that has imported it by name keeps it, so from now on it calls the function with no Python in between."""
        set_state: Callable[..., None] = vars(functools.partial)["__setstate__"]
        set_state(self, (self.__wrapped__, (), {}, vars(self)))

    def __get__(self, *_: object) -> "Watched":
        return self

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)

    def __reduce__(self) -> str | tuple[Any, ...]:
        return self.__wrapped__.__reduce__()


def _is_standard(file: str) -> bool:
    return file.startswith((RUNTIME, "<frozen")) or (file.startswith(STANDARD) and "-packages/" not in file)


def _may_seed(draw: Draw) -> bool:
    """Much code reads the clock while it loads, so that counts only where the source looks like a seed's."""
    try:
        with open(draw.file, encoding="utf-8", errors="replace") as file:
            source = file.read()
        text = source.split("\n")[draw.line - 1]
    except (OSError, IndexError):
        return draw.is_random
    if draw.is_random:
        return not re.search(RENEWED, text)
    assigned = re.match(r"\s*(?:\w+\.)*(\w+)[^=]*=", text)
    name = assigned and rf"\b{assigned[1]}\b"
    steps = rf"{name}\s*([*+^]=|=.*{name})|{name}.*\b(next\(|count)|\bnext\(.*{name}"
    return bool(re.search(SEED_WORDS, text) or (name and re.search(steps, source)))


def _place_of(draw: Draw) -> str:
    package = re.search(r"-packages/([^/.]+)", draw.file)
    return package[1] if package else f"{os.path.relpath(draw.file, os.environ.get('PWD'))}:{draw.line}"


class Randomness:
    """Make it just before the action loads."""

    def __init__(self) -> None:
        self.rounds: list[dict[object, Draw]] = [{}, {}, {}]
        self.current: dict[object, Draw] | None = self.rounds[0]
        self.watched: list[tuple[object, str, Watched]] = []
        self.generators: list[Any] = []
        for name in ("time", "time_ns"):
            self._watch(time, name, is_random=False)
        self._watch(os, "getpid", is_random=False)
        self._watch(os, "urandom", is_random=True)
        self._watch(random, "_urandom", is_random=True)
        for name in ("choice", "choices", "getrandbits", "randbytes", "randint", "random", "randrange", "sample"):
            self._watch(random, name, is_random=True)

    def _watch(self, owner: object, name: str, is_random: bool) -> None:
        def listen() -> None:
            if self.current is not None:
                self._note(self.current, sys._getframe(2), is_random)

        watched = Watched.of(getattr(owner, name), listen)
        self.watched.append((owner, name, watched))
        setattr(owner, name, watched)

    @staticmethod
    def _note(draws: dict[object, Draw], frame: FrameType, is_random: bool) -> None:
        while frame.f_code.co_filename in DRAW_FOR_CALLERS and frame.f_back:
            frame = frame.f_back
        file, caller = frame.f_code.co_filename, frame.f_back
        if not _is_standard(file):
            key = (file, frame.f_lasti, frame.f_lineno, caller and (caller.f_code.co_filename, caller.f_lineno))
            draws[key] = Draw(file, frame.f_lineno, is_random)

    def begin_round(self, number: int) -> None:
        """Nothing is followed after the second round."""
        self.current = self.rounds[number] if number < len(self.rounds) else None
        while self.current is None and self.watched:
            owner, name, watched = self.watched.pop()
            watched.release()
            if getattr(owner, name) is watched:
                setattr(owner, name, watched.__wrapped__)

    def report(self) -> list[str]:
        """Gives a line for the log, if anything may have been seeded that cannot be renewed."""
        self.begin_round(len(self.rounds))
        load, first, second = self.rounds
        draws = [*load.values(), *(draw for key, draw in first.items() if key not in second)]
        places = list(dict.fromkeys(_place_of(draw) for draw in draws if _may_seed(draw)))
        self.rounds = []
        if not places:
            return []
        named = ", ".join(places[:MAX_NAMED]) + (" and more" if len(places) > MAX_NAMED else "")
        return [
            (
                f"the action takes a random value, the time or its process id while it loads, in {named}; a counter "
                "or a generator that is seeded from that starts at the same point in every activation, and may "
                "repeat ids; if there is one, make it in main, or use --no-fork"
            )
        ]

    def find_generators(self) -> None:
        """Finds those of `random` and numpy. The module `random` seeds its own after a fork."""
        numpy = sys.modules.get("numpy.random")
        kinds = (random.Random, numpy.BitGenerator, numpy.RandomState) if numpy else (random.Random,)
        # An action may have frozen its objects itself, which hides them.
        gc.unfreeze()
        found = [it for it in gc.get_objects() if issubclass(type(it), kinds)]
        self.generators = [it for it in found if it is not vars(random)["_inst"]]

    def renew(self) -> None:
        """Call it in each copy."""
        for generator in self.generators:
            if isinstance(generator, random.Random):
                random.Random.seed(generator)
            elif hasattr(generator, "get_state"):
                # A `RandomState` keeps the second of each pair of normal values.
                state = generator.get_state(legacy=False)
                if state["has_gauss"]:
                    generator.set_state({**state, "has_gauss": 0})
            else:
                # This also replaces the seed from which it spawns other generators.
                type(generator).__init__(generator)
