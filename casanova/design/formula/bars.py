"""Cut the random terms, ``(1 | block / variety)``, out of a formula before patsy reads it."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from casanova.exceptions import CasanovaError

STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_MARK = re.compile(rf"{STRING}|[\w.]+\s*\(|[()\[\]{{}}]|\|+")


class Bars(NamedTuple):
    """A formula's fixed part, and the code to the right of each bar.

    With `strata`, some of that code was inside R's ``Error()`` instead.
    """

    fixed: str
    groupings: list[str]
    strata: bool

    @property
    def text(self) -> str:
        """The formula with a bar for each grouping."""
        spaced = (re.sub(r"\s*/\s*", " / ", code) for code in self.groupings)
        return " + ".join([self.fixed.strip(), *(f"(1 | {code})" for code in spaced)])


def _brackets(text: str) -> Iterator[tuple[int, int, str | None, str]]:
    """Yield the span of each ``(left | right)`` with its sides, and of each ``Error(right)``."""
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
                continue  # Inside a call, a bar is Python's "or".
            if first.group() == "(" and bars:
                left = text[first.end() : bars[0].start()].strip()
                yield first.start(), mark.end(), left, text[bars[0].end() : mark.start()].strip()
            elif re.fullmatch(r"Error\s*\(", first.group()):
                yield first.start(), mark.end(), None, text[first.end() : mark.start()].strip()


def cut(text: str, restore: Callable[[str], str]) -> Bars:
    """Split a formula. `restore` spells a piece of it as the user did."""
    found = list(_brackets(text))
    for start, end, left, right in reversed(found):
        written, before, after = restore(text[start:end]), text[:start].rstrip(), text[end:]
        if left not in ("1", None):
            raise CasanovaError(
                f"Cannot use {written!r}: random slopes are not supported, only random intercepts "
                f"such as (1 | {restore(right)}). For a factor whose effect varies between those "
                "units, add a random interaction, as in (1 | subject) + (1 | subject:factor)."
            )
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
    strata = any(left is None for _, _, left, _ in found)
    return Bars(text, [right for *_, right in found], strata)
