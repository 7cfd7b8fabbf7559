"""Gives the action's `__main__.py` the name that it has on OpenWhisk's Python runtime.

Under its own name it would run its `if __name__ == "__main__":` block. Other processes import it by this name too.
"""

import importlib.util
import os
import sys


def _load() -> None:
    files = (os.path.join(folder, "__main__.py") for folder in sys.path)
    spec = importlib.util.spec_from_file_location(__name__, next(filter(os.path.isfile, files)))
    if spec is None or spec.loader is None:
        raise ImportError("__main__.py cannot be loaded")
    sys.modules[__name__] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[__name__])


_load()
