"""A reason to distrust an analysis."""

from typing import NamedTuple


class Doubt(NamedTuple):
    """One entry of ``results.doubts``.

    Attributes
    ----------
    name : str
        A short, stable name, such as ``"overdispersion"``. Scripts look doubts up by it.
    message : str
        What is wrong, what that does to the results, and the remedy.
    factors : tuple of str
        The factors whose tables the doubt concerns. If there are none, it concerns every table.
    warns : bool
        Whether fitting also issues the message as a warning.
    """

    name: str
    message: str
    factors: tuple[str, ...] = ()
    warns: bool = False
