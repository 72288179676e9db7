"""The order in which a reader expects levels: T2 before T10, and dates by the calendar."""

import datetime
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from casanova.design.data.columns import as_numbers, sort_levels

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
# A minus is a sign only at the start of a word, so "T-2" is the second of the T's.
_NUMBER = re.compile(r"((?:(?<![^\s(=])-)?\d+(?:\.\d+)?)")
_BOUND = re.compile(r"([<≤>≥])=? *(?=-?\d)")


def as_dates(levels: Sequence[Any]) -> list[pd.Timestamp] | None:
    """Return the levels as dates, if each is a date or spells one as 2024-05-31 does."""
    if not all(
        isinstance(level, datetime.date) or (isinstance(level, str) and _ISO_DATE.fullmatch(level))
        for level in levels
    ):
        return None
    try:
        return [pd.Timestamp(level) for level in levels]
    except ValueError:
        return None


def _natural_key(level: Any) -> tuple[Any, ...]:
    """Split a label into text and numbers, which alternate, so that "T10" is ("t", 10.0, "").

    The open class "<25" comes just before 25, and ">35" just after 35.
    """
    text = str(level)
    bound = _BOUND.match(text)
    parts = _NUMBER.split(text[bound.end() :] if bound else text)
    key: list[Any] = [float(part) if i % 2 else part.casefold() for i, part in enumerate(parts)]
    if bound:
        key[1] = math.nextafter(key[1], -math.inf if bound[1] in "<≤" else math.inf)
    return tuple(key)


def natural_order(levels: Sequence[Any]) -> list[int]:
    """Return the positions of the levels, in the order that a reader expects."""
    if not any(isinstance(level, str) for level in levels):
        return sort_levels(levels)
    if (values := as_numbers(levels)) is not None:
        return np.argsort(values).tolist()
    return sort_levels(as_dates(levels) or [_natural_key(level) for level in levels])


def merged_order(lists: Sequence[Sequence[Any]]) -> list[Any]:
    """Merge several ordered lists of levels into one, which keeps the order of each list.

    Natural order serves if it agrees with every list. Otherwise the longest list comes first, and
    a level that it lacks follows its neighbour in another. So [none, low, high] and [low, mid]
    give [none, low, mid, high].
    """
    distinct = sorted(dict.fromkeys(map(tuple, lists)), key=len, reverse=True)
    levels = list(dict.fromkeys(level for each in distinct for level in each))
    natural = {levels[i]: place for place, i in enumerate(natural_order(levels))}
    if all(list(each) == sorted(each, key=natural.__getitem__) for each in distinct):
        return list(natural)
    merged = list(distinct[0])
    for each in distinct[1:]:
        place = 0
        for level in each:
            if level not in merged:
                merged.insert(place, level)
            place = merged.index(level) + 1
    return merged


def is_sequence(levels: Sequence[Any]) -> bool:
    """Tell whether the labels alone put the levels in a sequence.

    Numbers and dates do. So do labels that differ only in one number, such as week1 to week5, and
    labels that each start with a different number, such as the classes "<25", "25-29" and "30+".
    """
    if any(isinstance(level, bool) for level in levels):
        return False
    if all(isinstance(level, numbers.Number) for level in levels) or as_dates(levels):
        return True
    keys = [_natural_key(level) for level in levels]
    if len({key[::2] for key in keys}) > 1:
        starts = {key[1] for key in keys if len(key) > 1 and not key[0]}
        return len(starts) == len(levels) or as_numbers(levels) is not None
    return sum(len(set(values)) > 1 for values in zip(*keys, strict=True)) == 1
