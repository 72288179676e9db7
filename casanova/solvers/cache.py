"""Tie numba's cache to all the source that goes into a compiled loop.

numba watches only the file of the function that Python calls. After an upgrade that changed a
helper or a constant in another file, it would go on running the old machine code.
"""

import ast
import hashlib
import inspect
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """Return a module's source, and what it imports at its top level from its own package."""
    source, names = inspect.getsource(sys.modules[module]), []
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    package = module.partition(".")[0] + "."
    return source, [name for name in names if name.startswith(package) and name in sys.modules]


def stamped(function: Callable[..., Any], version: str) -> Callable[..., Any]:
    """Copy `function` under a name that ends in a digest of its module and all that it imports.

    numba names its cache files after the function, so files that were made from other source, or
    by another `version` of numba, are never found.
    """
    modules = [function.__module__]
    for module in modules:
        modules += [name for name in dict.fromkeys(_read(module)[1]) if name not in modules]
    source = "".join(_read(module)[0] for module in modules)
    digest = hashlib.sha256((version + source).encode()).hexdigest()
    copy = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    copy.__qualname__ = f"{function.__qualname__}.{digest[:16]}"
    return copy


def _files(dispatcher: Any) -> dict[Path, bool]:
    """Return the cache files of a `stamped` function, each with whether its digest is current."""
    function = dispatcher.py_func
    name, _, digest = function.__qualname__.rpartition(".")
    pattern = f"{Path(inspect.getfile(function)).stem}.{name}.*.nb[ci]"
    return {file: digest in file.name for file in Path(dispatcher.stats.cache_path).glob(pattern)}


def may_be_cached(function: Callable[..., Any]) -> bool:
    """Tell, without importing numba, whether its cache may hold `function` under any digest."""
    source = Path(inspect.getfile(function))
    pattern = f"{source.stem}.{function.__qualname__}.*.nbi"
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return any(Path(folder).glob(f"*/{pattern}"))
    # If numba cannot write beside the source, it uses a folder that depends on the platform.
    return any(source.parent.glob(f"__pycache__/{pattern}")) or not os.access(
        source.parent, os.W_OK
    )


def is_cached(dispatcher: Any) -> bool:
    """Tell whether the cache holds machine code for numba's form of a `stamped` function."""
    python = f".py{sys.version_info.major}{sys.version_info.minor}"
    with suppress(OSError, AttributeError, TypeError):  # The function has no cache.
        return any(current and python in file.name for file, current in _files(dispatcher).items())
    return False


def remove_outdated(dispatcher: Any) -> None:
    """Delete what was cached for a `stamped` function under any other digest."""
    with suppress(OSError):
        for file, current in _files(dispatcher).items():
            if not current:
                file.unlink()
