"""The package's error and warning classes, and the helpers that word their messages."""

import difflib
import functools
import inspect
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# The key in a data frame's `attrs` under which the file reader lists what it skipped.
READING_NOTES = "casanova_skipped"
# The key under which it records the real path of the file, which a report must never overwrite.
SOURCE_FILE = "casanova_source"


class CasanovaError(ValueError):
    """A mistake in the data, the formula or an option. The message names the remedy.

    Examples
    --------
    >>> import casanova
    >>> try:
    ...     casanova.anova("case ~ C(design)", casanova.datasets.load("kenton"))
    ... except casanova.CasanovaError as error:
    ...     print(error)
    There is no column 'case'. Did you mean 'cases'? The choices are 'design', 'cases'.
    """


class NotAvailable(CasanovaError, AttributeError):
    """A refusal of an attribute that this model lacks, which `hasattr` takes as its absence."""


class CasanovaWarning(UserWarning):
    """A result that needs care: empty cells, look-alike labels, a solver that did not converge.

    Examples
    --------
    >>> import warnings, casanova
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", casanova.CasanovaWarning)
    ...     results = casanova.anova("cases ~ C(design)", casanova.datasets.load("kenton")).fit()
    """


def caller() -> tuple[FrameType, int]:
    """Return the nearest frame outside this package, and how far up the stack it is."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in (
        "casanova",
        "functools",
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str) -> None:
    """Issue a `CasanovaWarning` that points at the user's line."""
    warnings.warn(message, CasanovaWarning, stacklevel=caller()[1] + 1)


def listing(items: Iterable[Any], most: int = 12) -> str:
    """Quote items for a message, cutting a long list short."""
    items = list(items)
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def unknown(kind: str, name: Any, known: Iterable[Any]) -> CasanovaError:
    """Build the error for a name that does not exist, with the nearest one that does."""
    known = list(known)
    folded = {str(item).casefold(): item for item in known}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    choices = f" The choices are {listing(known, 20)}." if known else ""
    return CasanovaError(f"There is no {kind} {name!r}.{hint}{choices}")


def check_choice(option: str, value: Any, choices: Iterable[Any]) -> None:
    """Refuse an option's value unless it is one of `choices`."""
    choices = list(choices)
    if not (value is None or isinstance(value, str | numbers.Number)) or value not in choices:
        raise CasanovaError(f"{option}={value!r} is not valid. Use one of {listing(choices, 20)}.")


def known_options(function: Callable[P, R]) -> Callable[P, R]:
    """Make a public function refuse an unknown option with a `CasanovaError` that lists its own."""
    parameters = inspect.signature(function).parameters
    options = [
        p.name for p in parameters.values() if p.kind == p.KEYWORD_ONLY or p.default is not p.empty
    ]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs.keys() - parameters.keys():
            raise unknown("option", name, options)
        return function(*args, **kwargs)

    return checked


def attribute(getter: Callable[[Any], R]) -> Callable[[Any], R]:
    """Make the refusals of a property's getter `NotAvailable`, so that `hasattr` does not raise."""

    @functools.wraps(getter)
    def checked(self: Any) -> R:
        try:
            return getter(self)
        except CasanovaError as error:
            raise NotAvailable(str(error)) from None

    return checked


def refusing(**reasons: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function refuse options that users may expect of it, each with its reason."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @functools.wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> R:
            for name in kwargs.keys() & reasons.keys():
                raise CasanovaError(reasons[name])
            return function(*args, **kwargs)

        return checked

    return decorate


def check_fraction(option: str, value: Any) -> None:
    """Refuse a value that is not strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise CasanovaError(f"{option}={value!r} is not valid. Use a number between 0 and 1.")


def check_count(option: str, value: Any, least: int = 1) -> None:
    """Refuse a value that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise CasanovaError(f"{option}={value!r} is not valid. Use a whole number from {least} up.")
