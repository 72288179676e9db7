"""Write a file so that neither the data nor an earlier file can be lost."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from casanova.exceptions import CasanovaError


def _is_same_file(first: Any, second: Any) -> bool:
    """Tell whether two paths lead to one file, even through a symbolic or a hard link."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        return False


def check_target(path: Any, suffixes: Collection[str], inputs: Iterable[Any] = ()) -> Path:
    """Return the place to write, unless its suffix is unknown or it is one of the `inputs`."""
    if not isinstance(path, str | os.PathLike):
        raise CasanovaError(f"Expected the path of a file, not a {type(path).__name__}.")
    name = os.fsdecode(path)
    target = Path(os.path.expanduser(name))
    if target.suffix.lower() not in suffixes or "\0" in name:
        raise CasanovaError(
            f"Cannot tell the format of {name!r}. End it in one of {', '.join(suffixes)}."
        )
    if any(_is_same_file(target, os.path.expanduser(source)) for source in inputs if source):
        raise CasanovaError(
            f"{name!r} is the file that the data came from, so it is not overwritten. "
            "Choose another name."
        )
    if not os.path.isdir(target.parent):
        raise CasanovaError(f"Cannot write {name!r}: its folder does not exist. Create it first.")
    if os.path.exists(target) and not (os.path.isfile(target) and os.access(target, os.W_OK)):
        raise CasanovaError(
            f"Cannot write {name!r}: it is read-only, or not an ordinary file. Choose another name."
        )
    return target


def write_whole(target: Path, content: bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves an existing file whole."""
    # Renaming onto a symbolic link would replace the link, and not the file that it leads to.
    place = Path(os.path.realpath(target))
    draft = place.with_name(f".casanova-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if place.exists():
            shutil.copymode(place, draft)
        os.replace(draft, place)
    except OSError as error:
        raise CasanovaError(
            f"Cannot write {str(target)!r}: {error.strerror or error}. If it is open in another "
            "program, close it. Otherwise choose another place."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
