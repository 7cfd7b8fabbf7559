"""Fits a line to prices with numpy, and gives their quartiles."""

from typing import Any

import numpy as np


def main(args: dict[str, Any]) -> dict[str, object]:
    cents = np.array([line["cents"] for line in args["lines"]], dtype=float)
    slope, _ = np.polyfit(np.arange(len(cents)), cents, 1)
    return {"slope": round(slope, 3), "quartiles": np.percentile(cents, [25, 50, 75]).tolist()}
