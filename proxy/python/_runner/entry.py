"""Loads the action from the working directory and finds its entry point."""

import importlib
import os
import site
import sys
from collections.abc import Callable
from typing import Any

ENVIRONMENT = "virtualenv"


class PackagingError(Exception):
    """A fault in how the action is put together. Its traceback would tell the developer nothing."""


def _site_folders(root: str) -> list[str]:
    """Lists the folders of packages in a virtual environment from any system, with this version's first."""
    library = os.path.join(root, "lib")
    versions = os.listdir(library) if os.path.isdir(library) else []
    versions.sort(key=lambda name: name != "python{}.{}".format(*sys.version_info))
    places = [os.path.join(library, version) for version in versions] + [os.path.join(root, "Lib")]
    return [folder for place in places if os.path.isdir(folder := os.path.join(place, "site-packages"))]


def _activate(root: str) -> None:
    """Puts a virtual environment's packages first on the path. Its own scripts name another machine's paths."""
    folders = _site_folders(root)
    if not folders:
        raise PackagingError(f"Invalid virtualenv. {ENVIRONMENT}/ has no site-packages folder.")
    known = len(sys.path)
    site.addsitedir(folders[0])
    sys.path[:] = sys.path[known:] + sys.path[:known]
    os.environ["VIRTUAL_ENV"] = root
    os.environ["PATH"] = os.pathsep.join([os.path.join(root, "bin"), os.environ["PATH"]])


def _advice() -> str:
    """Says why a package may be missing."""
    here = "python{}.{}".format(*sys.version_info)
    folders = _site_folders(ENVIRONMENT)
    if folders and "/lib/" in folders[0] and here not in folders[0].split("/"):
        return f"{folders[0]} was made for another version, and this is {here}."
    if not folders and os.path.isfile("requirements.txt"):
        return "Trapeze does not install requirements.txt; add the packages with `pip install -t . -r requirements.txt`."
    return ""


def load_entry_point(main: str) -> Callable[[Any], object]:
    """`main` is a name in `__main__.py`, or names joined by dots."""
    root = os.getcwd()
    sys.path.insert(0, root)
    if os.path.isdir(ENVIRONMENT):
        _activate(os.path.join(root, ENVIRONMENT))
    try:
        found: object = importlib.import_module("main__")
    except ImportError as error:
        if advice := _advice():
            raise PackagingError(f"{type(error).__name__}: {error}. {advice}") from None
        raise
    for name in main.split("."):
        found = getattr(found, name, None)
    if not callable(found):
        raise PackagingError(f"Action entrypoint '{main}' is not a function.")
    return found
