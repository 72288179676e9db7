"""Slips of typing that split one level in two, or turn a covariate into a factor."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from casanova.arrays import Floats
from casanova.design.data.columns import read_number
from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.exceptions import listing, warn

# Each level of one row is compared with all the others, so their number is limited.
_MOST_SUSPECTS = 50
# The least share of matching letters, which one wrong letter in five just reaches.
_SIMILAR = 0.8


def label_doubts(design: Design) -> Iterator[Doubt]:
    """Look over the labels of the factors and of the random terms."""
    for name, (levels, counts) in _text_columns(design).items():
        if message := lookalikes(name, levels):
            warn(message)
            yield Doubt(name="similar_labels", message=message)
        if message := _misspellings(name, levels, counts):
            yield Doubt(name="similar_labels", message=message)
        factor = next((factor for factor in design.factors if factor.name == name), None)
        unmarked = factor is not None and not factor.expression.variable.categorical
        if unmarked and (message := _numbers_as_text(name, levels, counts)):
            warn(message)
            yield Doubt(name="numbers_as_text", message=message)


def _text_columns(design: Design) -> dict[str, tuple[Sequence[Any], Floats]]:
    """Return the levels of each column of text labels, and the number of rows in each level."""
    cells = design.cells
    found: dict[str, tuple[Sequence[Any], Floats]] = {}
    coded = [(f.name, f.levels, code) for f, code in zip(design.factors, cells.codes, strict=True)]
    groupings = list(zip(design.random, cells.random, strict=True))
    if design.residuals.groups is not None and cells.variance_group is not None:
        groupings.append((design.residuals.groups, cells.variance_group))
    correlation = design.residuals.correlation
    if correlation and correlation.series is not None and cells.series is not None:
        groupings.append((correlation.series, cells.series))
    for term, unit in groupings:
        coded += zip(term.columns, term.levels, (code[unit] for code in term.codes), strict=True)
    for name, levels, code in coded:
        if name not in found and any(isinstance(level, str) for level in levels):
            found[name] = levels, np.asarray(np.bincount(code, cells.count, len(levels)), float)
    return found


def _as_seen(level: Any) -> str:
    """Reduce a label to what a reader notices: not case, extra spaces or a final dot."""
    text = unicodedata.normalize("NFKC", str(level)).casefold()
    if not text.isprintable():
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return " ".join(text.split()).removesuffix(".")


def lookalikes(name: str, levels: Sequence[Any]) -> str | None:
    """Describe levels that are blank, or differ only in case, spaces, a final dot or type."""
    alike = defaultdict(list)
    for level in levels:
        alike[_as_seen(level)].append(level)
    sets = [listing(same) for key, same in alike.items() if len(same) > 1 or not key]
    if not sets:
        return None
    return (
        f"The factor {name!r} has levels that look alike or blank and are kept apart: "
        f"{'; '.join(sets[:8])}. If that is a slip, clean the column."
    )


def _misspellings(name: str, levels: Sequence[Any], counts: Floats) -> str | None:
    """Describe the levels of one row whose labels nearly match that of a replicated level.

    Labels that differ in a number, as G01 and G02 do, never match. Nor is anything said when most
    levels have one row, as in a trial of unreplicated lines.
    """
    single = np.flatnonzero(counts == 1).tolist()
    if not 0 < len(single) <= min(len(levels) / 2, _MOST_SUSPECTS):
        return None
    replicated: dict[tuple[float, ...], dict[str, int]] = defaultdict(dict)
    for i in np.flatnonzero(counts > 1).tolist():
        numbers, letters = _numbers_and_letters(levels[i])
        replicated[numbers][letters] = i
    found = []
    for i in single:
        numbers, letters = _numbers_and_letters(levels[i])
        candidates = replicated[numbers]
        # A match with several levels is one of a series of names, such as TreatA and TreatB.
        near = [candidates[other] for other in _nearly_equal(letters, candidates)]
        if len(near) == 1 and not _set_apart(levels[i], levels[near[0]]):
            found.append(f"{levels[i]!r} beside {levels[near[0]]!r} ({counts[near[0]]:,.0f} rows)")
    if not found:
        return None
    return (
        f"In {name!r}, a level with one row nearly matches another: {'; '.join(found[:8])}. They "
        "are analysed as different levels. If one is misspelt, correct it."
    )


def _numbers_and_letters(level: Any) -> tuple[tuple[float, ...], str]:
    """Split a label into its numbers, and its other characters without spaces or hyphens."""
    text = _as_seen(level)
    numbers = tuple(float(digits) for digits in re.findall(r"\d+(?:\.\d+)?", text))
    return numbers, re.sub(r"[\d\s_.]|(?<=\w)-(?=\w)", "", text)


def _nearly_equal(letters: str, candidates: dict[str, int]) -> list[str]:
    """Return the `candidates` that equal `letters` but for a swap or a slip of typing."""
    if letters in candidates:
        return [letters] if letters else []
    if len(letters) < 4:
        return []
    swapped = [other for other in candidates if sorted(other) == sorted(letters)]
    return swapped or difflib.get_close_matches(letters, candidates, n=2, cutoff=_SIMILAR)


def _set_apart(label: Any, other: Any) -> bool:
    """Tell whether two labels differ by a deliberate ending, as "Site A" and "Site B" do."""
    ending = r"(?<=[a-z\s_-])[A-Z]+$|(?<=[\s_-])[a-z]$|[+*'-]+$"
    stems = {re.sub(ending, "", str(each)).strip() for each in (label, other)}
    # Labels that only look alike have a message of their own.
    return len(stems) == 1 or _as_seen(label) == _as_seen(other)


def _numbers_as_text(name: str, levels: Sequence[Any], counts: Floats) -> str | None:
    """Describe a factor that looks like a covariate stored as text."""
    values = np.array([read_number(level) for level in levels])
    if not np.isfinite(values).any():
        return None
    words = [level for level, value in zip(levels, values, strict=True) if not np.isfinite(value)]
    mostly_numbers = len(levels) >= 8 and 5 * len(words) <= len(levels)
    # A rare word among a few numbers is a slip; a frequent one is a level, such as "control".
    rare = counts[np.isnan(values)].sum() < 0.1 * counts.sum()
    if not mostly_numbers and not (0 < len(words) < len(levels) - 1 and rare):
        return None
    if not words and not (values % 1).any():
        return None
    cause = f"Its numbers are mixed with {listing(words, 5)}" if words else "Its numbers are text"
    return (
        f"{name!r} is taken as a factor with {len(levels):,} levels. {cause}. "
        "For a slope, make the column numeric; for a factor, write it inside C()."
    )
