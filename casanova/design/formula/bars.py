"""Cut the random terms, ``(1 + x | block / variety)``, out of a formula before patsy reads it."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from casanova.exceptions import CasanovaError

STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_MARK = re.compile(rf"{STRING}|[\w.]+\s*\(|[()\[\]{{}}]|\|+")


class Bar(NamedTuple):
    """One ``(effects | grouping)``, as text.

    Attributes
    ----------
    effects, grouping : str
        The code to the left and to the right of the bar.
    independent : bool
        Whether the bar is double, which makes the effects uncorrelated.
    from_error : bool
        Whether it was written as R's ``Error(grouping)``.
    """

    effects: str
    grouping: str
    independent: bool = False
    from_error: bool = False

    @property
    def text(self) -> str:
        """The term as a formula writes it."""
        grouping = re.sub(r"\s*/\s*", " / ", self.grouping)
        return f"({self.effects} {'||' if self.independent else '|'} {grouping})"


def _find(text: str) -> Iterator[tuple[int, int, Bar]]:
    """Yield each ``(effects | grouping)`` and ``Error(grouping)``, with its start and end."""
    opened: list[tuple[re.Match[str], list[re.Match[str]]]] = []
    for mark in _MARK.finditer(text):
        last = mark.group()[-1]
        if last in "([{":
            opened.append((mark, []))
        elif last == "|" and opened:
            opened[-1][1].append(mark)
        elif last in ")]}" and opened:
            first, bars = opened.pop()
            if any(outer.group() != "(" for outer, _ in opened):
                continue  # Inside a function call, a bar is Python's "or".
            if first.group() == "(" and bars:
                bar = Bar(
                    effects=text[first.end() : bars[0].start()].strip(),
                    grouping=text[bars[0].end() : mark.start()].strip(),
                    independent=len(bars[0].group()) > 1,
                )
                yield first.start(), mark.end(), bar
            elif re.fullmatch(r"Error\s*\(", first.group()):
                grouping = text[first.end() : mark.start()].strip()
                yield first.start(), mark.end(), Bar("1", grouping, from_error=True)


def cut(text: str, restore: Callable[[str], str]) -> tuple[str, list[Bar]]:
    """Split a formula into its fixed part and its random terms.

    `restore` turns a piece of `text` back into the user's spelling, for error messages.
    """
    found = list(_find(text))
    for start, end, _ in reversed(found):
        written, before, after = restore(text[start:end]), text[:start].rstrip(), text[end:]
        if (
            "~" not in before
            or before[-1] not in "+~"
            or after.lstrip()[:1] not in ("", "+", "-")
            or re.sub(STRING, "", before).count("(") != re.sub(STRING, "", before).count(")")
        ):
            raise CasanovaError(
                f"Cannot use {written!r} there. Add a random term on its own, as in "
                "'y ~ a * b + (1 | block) + (1 | block:a)'."
            )
        text = f"{before} 1{after}" if before[-1] == "~" else before[:-1].rstrip() + after
    return text, [bar for *_, bar in found]
