import string
import unicodedata
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from casanova.linear.multiple.letters import letter_ranges, letter_sets, letter_strings


def check(same):
    membership = letter_sets(same)
    shared = membership.astype(float) @ membership.T
    assert_array_equal(shared > 0, same | np.eye(len(same), dtype=bool))
    members = [np.flatnonzero(column) for column in membership.T]
    assert all((shared[np.ix_(m, m)] == 1).any() for m in members), "a letter is redundant"
    ends = [(m[0], m[-1]) for m in members]
    assert ends == sorted(ends)
    return membership


def row(count, letters):
    return np.isin(np.arange(count), letters)[None, :]


def test_every_pattern_of_five_levels():
    pairs = list(combinations(range(5), 2))
    for pattern in range(2 ** len(pairs)):
        same = np.zeros((5, 5), dtype=bool)
        for bit, (i, j) in enumerate(pairs):
            same[i, j] = same[j, i] = pattern >> bit & 1
        check(same)


@pytest.mark.parametrize("density", [0.1, 0.5, 0.9])
def test_random_patterns(density):
    rng = np.random.default_rng(0)
    for k in (8, 20, 70):
        upper = np.triu(rng.random((k, k)) < density, 1)
        check(upper | upper.T)


@pytest.mark.parametrize("seed", range(5))
def test_equal_errors_give_the_longest_runs(seed):
    means = np.sort(np.random.default_rng(seed).normal(0, 2, 40))
    same = np.abs(means[:, None] - means) < 1
    # The textbook method: underline from each mean as far as it reaches, unless already covered.
    reach = np.searchsorted(means, means + 1)
    runs = [list(range(i, reach[i])) for i in range(40) if i == 0 or reach[i] > reach[i - 1]]
    assert [np.flatnonzero(column).tolist() for column in check(same).T] == runs


def test_very_unequal_errors():
    rng = np.random.default_rng(0)
    means, se = np.sort(rng.normal(0, 10, 211)), rng.lognormal(0, 1, 211)
    same = np.abs(means[:, None] - means) < 3 * np.hypot(se[:, None], se)
    letters = [set(text) for text in letter_strings(check(same))]
    assert_array_equal([[bool(a & b) for b in letters] for a in letters], same)


def test_extremes():
    assert letter_strings(letter_sets(np.ones((3, 3), dtype=bool))) == ["a", "a", "a"]
    assert letter_strings(letter_sets(np.eye(3, dtype=bool))) == ["a", "b", "c"]
    assert letter_sets(np.ones((0, 0), dtype=bool)).shape == (0, 0)


def test_letters_are_distinct_single_characters():
    (text,) = letter_strings(np.ones((1, 30_000), dtype=bool))
    assert text.startswith(string.ascii_lowercase + string.ascii_uppercase)
    assert len(text) == len(set(text)) == 30_000
    assert text.isalpha()
    assert unicodedata.normalize("NFKC", text) == text
    assert not set(text) & set("αοντΑΒΕаеорсхАВ")


@pytest.mark.parametrize(
    ("count", "letters", "expected"),
    [
        (26, [0, 1, 2, 3, 5], "abcdf"),
        (26, range(6), "a-f"),
        (26, [0, 1, *range(3, 8), 9, 11], "ab,d-h,jl"),
        (26, [*range(5), *range(21, 26)], "a-e,v-z"),
        (27, [*range(2, 17), 18], "3-17,19"),
        (27, [0, 25, 26], "1,26-27"),
        (27, [], ""),
    ],
)
def test_ranges(count, letters, expected):
    assert letter_ranges(row(count, letters)) == [expected]
