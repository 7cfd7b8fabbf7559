"""Measures how alike two texts are, with difflib."""

from difflib import SequenceMatcher


def main(args: dict[str, str]) -> dict[str, float]:
    return {"ratio": SequenceMatcher(None, args["before"], args["after"], autojunk=False).ratio()}
