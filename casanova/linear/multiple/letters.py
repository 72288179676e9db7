"""Compact letter displays, in which levels share a letter if and only if they do not differ."""

import string
from functools import cache

import numpy as np

from casanova.arrays import Bools

# Greek and Cyrillic, without the letters that resemble a Latin one or each other.
_ALPHABETIC = string.ascii_letters + "βδζθλξπσφψωΓΔΘΛΞΠΣΦΨΩджилцчшэюяБЖИЦЧШЭЮЯ"
# Ideographs (past the simplest, some of which pass for Latin), Hangul, then rarer ideographs.
_BLOCKS = ((0x6000, 0x9FA6), (0xAC00, 0xD7A4), (0x20100, 0x2A6D7))
_LOOKALIKES = "曰末"  # too close to 日 and 未


def letter_sets(same: Bools) -> Bools:
    """Assign letters so that two levels share one exactly when they do not differ.

    Each letter is a set of mutually equal levels to which no level can be added, and none can
    be dropped. Their number is the least possible when levels are equal if their intervals
    overlap, as with equal standard errors. In general that problem is NP-hard and the choice is
    greedy, in favour of contiguous runs.

    Parameters
    ----------
    same : ndarray of bool, shape (levels, levels)
        Symmetric, with the levels sorted by mean. The diagonal is ignored.

    Returns
    -------
    ndarray of bool, shape (levels, letters)
        Membership, with the letters ordered by their first member and then their last.

    Examples
    --------
    >>> means = np.array([0, 1, 2, 5])
    >>> letter_strings(letter_sets(abs(means[:, None] - means) <= 1))
    ['a', 'ab', 'b', 'c']
    """
    k = len(same)
    # A set of levels is the bits of an integer, which makes an intersection one operation.
    packed = np.packbits(same & ~np.eye(k, dtype=bool), axis=1, bitorder="little")
    equal = [int.from_bytes(row.tobytes(), "little") for row in packed]
    # Pairs that still lack a letter. Pairing each level with itself gives loners one too.
    lacking = [bits | 1 << level for level, bits in enumerate(equal)]

    found = []
    for first in range(k):
        while lacking[first]:
            members, letter = _grow(first, equal, lacking)
            # A letter's duties are the pairs that it is the first to join. Each is recorded for one
            # of its two levels only, which keeps the list short.
            duties, unrecorded, others = [], letter, ~letter
            for level in members:
                if new := lacking[level] & unrecorded:
                    duties.append((level, new))
                    unrecorded ^= 1 << level
                lacking[level] &= others
            found.append((members, letter, duties))

    # A letter is redundant if the later letters that are kept fulfil all its duties.
    kept = []
    joined = [0] * k
    for members, letter, duties in reversed(found):
        if any(new & ~joined[level] for level, new in duties):
            kept.append(sorted(members))
            for level in members:
                joined[level] |= letter

    kept.sort(key=lambda members: (members[0], members[-1], members))
    membership = np.zeros((k, len(kept)), dtype=bool)
    for column, members in enumerate(kept):
        membership[members, column] = True
    return membership


def _grow(first: int, equal: list[int], lacking: list[int]) -> tuple[list[int], int]:
    """Build a letter for ``first`` and the furthest level with which it still lacks one.

    Returns the members in the order in which they joined, and as the bits of an integer.
    """
    last = lacking[first].bit_length() - 1
    members = [first, last] if last != first else [first]
    letter = 1 << first | 1 << last
    between = (1 << last) - (1 << first)
    candidates = equal[first] & equal[last]
    wanted = lacking[first] | lacking[last]
    while candidates:
        # Prefer levels that join a new pair, and among those the ones that fill the run.
        pool = candidates & wanted or candidates
        level = (pool & between or pool).bit_length() - 1
        members.append(level)
        letter |= 1 << level
        candidates &= equal[level]
        wanted |= lacking[level]
    return members, letter


def letter_strings(membership: Bools) -> list[str]:
    """Spell out the letters of each level, one character for each letter.

    After a-z and A-Z come other scripts, so ``set(one) & set(other)`` always tests whether two
    levels share a letter.
    """
    count = membership.shape[1]
    alphabet = _ALPHABETIC if count <= len(_ALPHABETIC) else _long_alphabet()
    if count > len(alphabet):
        raise ValueError(f"{count} letters are needed, and there are only {len(alphabet)}")
    return ["".join([alphabet[i] for i in np.flatnonzero(row).tolist()]) for row in membership]


@cache
def _long_alphabet() -> str:
    """Return all the characters that can serve as letters, in order."""
    more = (chr(code) for start, stop in _BLOCKS for code in range(start, stop))
    return _ALPHABETIC + "".join(letter for letter in more if letter not in _LOOKALIKES)


def letter_ranges(membership: Bools) -> list[str]:
    """Abbreviate the letters of each level for a printed table.

    Up to 26 letters are written as such, with runs of five or more shortened and set off by
    commas, as in ``"ab,d-h,j"``. More are numbered from 1, as in ``"3-17,19"``.
    """
    spell = _as_letters if membership.shape[1] <= len(string.ascii_lowercase) else _as_numbers
    return [spell(_runs(row)) for row in membership]


def _runs(row: Bools) -> list[list[int]]:
    """Return the start and the stop, as for a slice, of each run of True."""
    return np.flatnonzero(np.diff(row, prepend=False, append=False)).reshape(-1, 2).tolist()


def _as_letters(runs: list[list[int]]) -> str:
    pieces = (string.ascii_lowercase[start:stop] for start, stop in runs)
    text = "".join(f",{run[0]}-{run[-1]}," if len(run) >= 5 else run for run in pieces)
    return text.replace(",,", ",").strip(",")


def _as_numbers(runs: list[list[int]]) -> str:
    return ",".join(
        f"{start + 1}-{stop}" if stop > start + 1 else f"{stop}" for start, stop in runs
    )
