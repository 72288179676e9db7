"""Marginal means: the model's predictions, averaged over points that the data could hold.

Usually each factor is averaged over its levels, and each covariate is held at its mean. That fails
when variables are made from the same column, and so cannot vary separately. Such variables are
called tied here.

In ``y ~ C(t) + g + g:t + x`` with t = 0, 1, 2, the factor C(t) and the covariate t are tied. They
take the points (0, 0.0), (1, 1.0) and (2, 2.0), each with a third of the weight. x has one point,
its mean. A factor that is tied to nothing, like g, needs no points, since `Basis.marginal` averages
over it. Sets of tied variables are independent of each other, so each term is averaged only over
the sets that it involves.
"""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.design.data.values import Columns, covariate_values, factor_values
from casanova.design.design import Design
from casanova.design.estimands.labels import Cells
from casanova.design.variables.factor import Factor
from casanova.design.variables.observed import combinations, ids, reads
from casanova.exceptions import CasanovaError, listing, unknown, warn
from casanova.linear.basis import Basis, Functions
from casanova.linear.grid import Factors, Grid

At = Mapping[str, Any]
# The fits of many responses to the same rows share a grid, and so their linear functions.
_PLAIN_MEANS: WeakKeyDictionary[Grid, dict[Any, Functions]] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Points:
    """The points over which one set of tied variables is averaged.

    Attributes
    ----------
    weight : (points,) array
    codes : dict of (points,) arrays
        The level at each point, by the number of the factor.
    values : dict of (points,) arrays
        The covariate's value at each point, by its column in ``rows.numerics``.
    held : dict
        The columns that have one value at all the points, with that value.
    note : str
        A footnote on the columns that are not held at one value.
    warning : str
        Why the points may be combinations that no row could have.
    """

    weight: Floats
    codes: dict[int, Ints]
    values: dict[int, Floats]
    held: At = field(default_factory=dict)
    note: str = ""
    warning: str = ""


def mean_functions(design: Design, basis: Basis, cells: Cells, at: At | None = None) -> Functions:
    """Return the marginal mean of each cell. `at` holds columns at one value each."""
    if not (ties := _ties(design, cells.given, at or {})):
        return _plain_means(basis, cells)
    for tie in filter(lambda tie: tie.warning, ties):
        warn(tie.warning)
    varying = [tie for tie in ties if tie.codes or len(tie.weight) > 1]
    fixed = np.ones(len(design.rows.numerics))
    for tie in ties:
        if not tie.codes and len(tie.weight) == 1:
            fixed[list(tie.values)] = [value[0] for value in tie.values.values()]

    multipliers, parts = [], []
    for b, (factors, product) in enumerate(basis.blocks):
        own = [t for t in varying if t.codes.keys() & factors or t.values.keys() & product]
        multiplier = float(fixed[list(product)].prod())
        multipliers.append(0.0 if own else multiplier)
        if own:
            parts.append(multiplier * _tied_block(basis, b, cells.given, own))
    total = sum(parts, basis.marginal(cells.given, multipliers))
    for tie in varying:
        keys, points = _keys(basis, cells.given, tie)
        total = total + _absent(basis, np.flatnonzero(~np.isin(keys, points)), len(keys))
    return total[cells.order]


def _plain_means(basis: Basis, cells: Cells) -> Functions:
    """Return the marginal means of a model that has only factors, none of them tied."""
    known = _PLAIN_MEANS.setdefault(basis.grid, {})
    key = (basis.blocks, tuple(keys.tobytes() for keys in basis.keys), cells.given, cells.shown)
    if key not in known:
        known[key] = basis.marginal(cells.given, [1.0] * len(basis.blocks))[cells.order]
    return known[key]


def held_notes(design: Design, cells: Cells, at: At | None = None) -> list[str]:
    """Say where the means hold the covariates. The columns in `at` are left to the caller."""
    ties = _ties(design, cells.given, at or {})
    held = [
        name if value is None else f"{name} = {spell(value)}"
        for tie in ties
        for name, value in tie.held.items()
        if name not in (at or {})
    ]
    notes = [f"Covariates are held at their mean: {', '.join(held)}."] if held else []
    return notes + [text for tie in ties for text in (tie.note, tie.warning) if text]


def spell(value: Any) -> str:
    """Write the value at which a column is held."""
    return f"{value:z.6g}" if isinstance(value, float) else str(value)


def is_list(given: Any) -> bool:
    """Tell whether `at` gives a column several values, or a list of one."""
    return not isinstance(given, str | Mapping) and np.iterable(given)


def check_at(design: Design, at: Any, asked: Factors) -> dict[str, list[Any]]:
    """Return the values that `at` gives for each column, for means of the factors `asked`."""
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise CasanovaError(f"at={at!r} is not valid. Use a dict such as {{'x': 0}}.")
    plain = {factor.expression.variable.column for factor in design.factors}
    known = {
        name: None
        for item in design.variables
        for name in reads(item)
        if not (isinstance(item, Factor) and item.expression.variable.column)
    }
    checked = {}
    for name, given in at.items():
        if name in plain and name not in known:
            raise CasanovaError(f"at= holds covariates, but {name!r} is a factor. Use by={name!r}.")
        if name not in known:
            design.offsets.refuse_holding(name)
            raise unknown("covariate column", name, known)
        for factor in (design.factors[f] for f in asked if name in reads(design.factors[f])):
            raise CasanovaError(
                f"at= cannot hold {name!r} while the factor {factor.name!r}, which is made of it, "
                "varies. Leave out one of them."
            )
        values = list(given) if is_list(given) else [given]
        checked[name] = [_at_value(design, name, value) for value in values]
        if not values or len(set(checked[name])) < len(values):
            raise CasanovaError(f"at= needs one or more different values of {name!r}.")
    return checked


def _at_value(design: Design, name: str, value: Any) -> Any:
    """Check one value of ``at=``, and convert a date or a time to the column's type."""
    mean = design.observed.means.get(name)
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(mean, float):
        if isinstance(value, numbers.Real) and abs(float(value)) < 1e100:
            return value
    elif pd.api.types.is_scalar(value) and not pd.isna(value):
        if mean is None:
            return value
        try:
            if not isinstance(value, numbers.Real):
                return type(mean)(value)
        except (TypeError, ValueError):
            pass
    kind = "a finite number" if isinstance(mean, float) else "a value of that column"
    raise CasanovaError(f"at= cannot hold {name!r} at {value!r}. Give {kind}, or a list of them.")


def _join(left: Ints, right: Ints) -> tuple[Ints, Ints]:
    """Return the positions in `left` and in `right` of every pair of equal keys."""
    order = np.argsort(right, kind="stable")
    start = np.searchsorted(right[order], left)
    count = np.searchsorted(right[order], left, side="right") - start
    place = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count - start, count)
    return np.repeat(np.arange(len(left)), count), order[place]


def _keys(basis: Basis, given: Factors, tie: _Points) -> tuple[Ints, Ints]:
    """Return keys for the cells of `given` and for the points, from their shared factors."""
    grid, cells = basis.grid, basis.grid.cells(given)
    common = tuple(f for f in given if f in tie.codes)
    return (
        grid.keys(common, [cells[given.index(f)] for f in common], cells.shape[1]),
        grid.keys(common, [tie.codes[f] for f in common], len(tie.weight)),
    )


def _absent(basis: Basis, rows: Ints, length: int) -> Functions:
    """Return functions that, when added to others, make the given rows not estimable.

    Each row gets a different fingerprint (see `casanova.linear.basis`), so no difference of two
    rows is estimable either.
    """
    phase, last = np.sqrt(rows + 0.5) * 1e3, np.full(len(rows), basis.width - 1)
    place = (np.tile(rows, 2), np.concatenate([last - 1, last]))
    entries = np.concatenate([np.cos(phase), np.sin(phase)])
    return Functions((entries, place), shape=(length, basis.width))


def _tied_block(basis: Basis, b: int, given: Factors, ties: list[_Points]) -> Functions:
    """Average block `b` within each cell of `given`, over the points that lie in that cell."""
    grid, (factors, product) = basis.grid, basis.blocks[b]
    length = grid.n_cells(given)
    row, weight = np.arange(length), np.ones(length)
    codes = dict(zip(given, grid.cells(given), strict=True))
    for tie in ties:
        keys, points = _keys(basis, given, tie)
        within = np.unique(points, return_inverse=True)[1]
        share = tie.weight / np.bincount(within, tie.weight)[within]
        for column in tie.values.keys() & product:
            share = share * tie.values[column]
        # Points that this block cannot tell apart are added up first.
        own = [f for f in factors if f in tie.codes]
        same, one_row = combinations([within, *(tie.codes[f] for f in own)])
        i, j = _join(keys[row], points[one_row])
        row, weight = row[i], weight[i] * np.bincount(same, share)[j]
        codes = {f: code[i] for f, code in codes.items()} | {
            f: tie.codes[f][one_row[j]] for f in own
        }
    common = tuple(f for f in factors if f in codes)
    place = grid.locate(common, [codes[f] for f in common], len(row))
    here = place >= 0
    mix = Functions((weight[here], (row[here], place[here])), shape=(length, grid.n_cells(common)))
    means = basis.marginal(common, [float(a == b) for a in range(len(basis.blocks))])
    return mix @ means + _absent(basis, np.unique(row[~here]), length)


def _connected(links: Iterable[set[Any]]) -> list[set[Any]]:
    """Merge the sets that overlap."""
    merged: list[set[Any]] = []
    for link in links:
        joined = link.union(*(other for other in merged if other & link))
        merged = [*(other for other in merged if not other & link), joined]
    return merged


def _ties(design: Design, given: Factors, at: At) -> list[_Points]:
    """Split the variables into sets of tied ones, and return the points of each set."""
    variables, first = design.variables, len(design.factors)
    found = []
    links: list[set[Any]] = []
    for v, item in enumerate(variables):
        if design.observed.recipe(item):
            links.append({v, *reads(item)})
            continue
        if at.keys() & reads(item):
            raise CasanovaError(
                f"{item.name!r} depends on the other rows, so at= cannot hold it. Use center() or "
                "standardize(), or compute it as a column."
            )
        shared = any({*reads(item)} & {*reads(other)} for other in variables if other is not item)
        warning = (
            f"{item.name!r} depends on the other rows, so the means average it on its own, which "
            "may fit no possible row. Use center() or standardize(), or write its numbers out."
        )
        found.append(_averaged(design, [v], warning if shared or v >= first else ""))

    def members(tie: set[Any]) -> list[int]:
        return sorted(v for v in tie if isinstance(v, int))

    def lone(tie: set[Any]) -> bool:
        return len(members(tie)) == 1 and members(tie)[0] < first and not tie & at.keys()

    ties = [tie for tie in _connected(links) if not lone(tie)]
    # The levels of a nested factor depend on its parents', so those join the tie.
    for tie in ties:
        tie |= {(f,) for f in design.grid.closed([v for v in members(tie) if v < first])}
    for tied in sorted(map(members, _connected(ties))):
        try:
            found.append(_points(design, tied, given, at))
        except CasanovaError as error:
            if held := [n for n in at if any(n in reads(variables[v]) for v in tied)]:
                where = ", ".join(f"{name} = {spell(at[name])}" for name in held)
                raise CasanovaError(f"The model has no value at {where}. {error}") from None
            # 1 / x has no value at a mean of zero. If it is tied to nothing, averaging its values
            # still gives an average of predictions, so there is no need to warn.
            warning = (
                f"{listing(variables[v].name for v in tied)} share a column, but cannot all be "
                "evaluated at its mean or its levels. The means average each on its own, which may "
                "fit no possible row. Choose a point with at=, or use predict()."
            )
            found.append(_averaged(design, tied, warning * (len(tied) > 1)))
    return found


def _averaged(design: Design, tie: Sequence[int], warning: str) -> _Points:
    """Hold each covariate at the mean of its transformed values, ignoring any ties.

    This is the last resort, for a transform that cannot be evaluated at a chosen point.
    """
    rows, first = design.rows, len(design.factors)
    values: dict[int, Floats] = {}
    held = {}
    for item in (design.covariates[v - first] for v in tie if v >= first):
        mean = np.average(rows.numerics[list(item.columns)], axis=1, weights=rows.count)
        values |= dict(zip(item.columns, mean[:, None], strict=True))
        held[item.name] = float(mean[0]) if len(mean) == 1 else None
    return _Points(np.ones(1), {}, values, held, warning=warning)


def _codes(design: Design, f: int, table: Columns) -> Ints:
    """Return the level numbers of factor `f`, evaluated on a table of points."""
    factor = design.factors[f]
    return factor.encode(factor_values(design.observed.recipe(factor) or factor.expression, table))


def _points(design: Design, tie: Sequence[int], given: Factors, at: At) -> _Points:
    """List the points of one set of tied variables.

    A column that is itself a factor takes each of its levels. Any other column that a covariate
    reads is held at its mean, unless the means are asked for by a factor made from that column. The
    remaining columns take the combinations of values that occur in the data.
    """
    grid, observed, first = design.grid, design.observed, len(design.factors)
    factors = [v for v in tie if v < first]
    covariates = [design.covariates[v - first] for v in tie if v >= first]
    names = dict.fromkeys(name for v in tie for name in reads(design.variables[v]))
    sloped = {name for item in covariates for name in reads(item)}
    columns = {f: design.factors[f].expression.variable.column for f in factors}
    plain = {f: name for f, name in columns.items() if name and name not in at}
    asked = {name for f in factors if f in given for name in reads(design.factors[f])}
    constant = (sloped & observed.means.keys()) - {*plain.values()} - (asked & {*observed.centres})
    held = {n: at.get(n, observed.means.get(n)) for n in names if n in at or n in constant}
    if not factors and len(covariates) == 1 and covariates[0].expression.variable.column:
        value = np.array([*held.values()], float)
        return _Points(np.ones(1), {}, {covariates[0].columns[0]: value}, held)

    anchors = grid.closed([*plain, *(f for f in grid.closed(factors) if f not in factors)])
    cell, weight = np.arange(grid.n_cells(anchors)), grid.shares(anchors, ())
    source: dict[str, Ints] = {}
    for f, name in plain.items():
        # A group of merged levels has several values.
        one_row = combinations([ids(observed.rows[name])])[1]
        levels = _codes(design, f, {name: observed.rows[name].iloc[one_row]})
        i, j = _join(grid.cells(anchors)[anchors.index(f)][cell], levels)
        cell, weight = cell[i], weight[i] / np.bincount(i)[i]
        source = {key: rows[i] for key, rows in source.items()} | {name: one_row[j]}
    table = {name: observed.rows[name].iloc[rows] for name, rows in source.items()}
    if free := [name for name in names if name not in held and name not in source]:
        one_row, seen = _seen(design, factors, free, sloped, list(source))
        both = [ids(observed.rows[name])[np.append(rows, one_row)] for name, rows in source.items()]
        keys = combinations(both, len(cell) + len(one_row))[0]
        i, j = _join(keys[: len(cell)], keys[len(cell) :])
        cell, weight = cell[i], weight[i] / np.bincount(i)[i]
        table = {name: column.iloc[i] for name, column in table.items()}
        table |= {name: seen[name].iloc[j] for name in free}
    table = {name: column.reset_index(drop=True) for name, column in table.items()}
    table |= {name: _filled(design, name, value, len(cell)) for name, value in held.items()}

    codes = {f: _codes(design, f, table) for f in factors}
    for f, code in zip(anchors, grid.cells(anchors)[:, cell], strict=True):
        weight = weight * (codes.setdefault(f, code) == code)
    values: dict[int, Floats] = {}
    for item in covariates:
        found = observed.at_means.get(item.expression.variable.code)
        if found is None or any(name in at or name not in held for name in reads(item)):
            found = covariate_values(observed.recipe(item) or item.expression, table)
        found = np.broadcast_to(found, (len(item.columns), len(weight)))
        values |= dict(zip(item.columns, found[:, weight > 0], strict=True))
    codes = {f: code[weight > 0] for f, code in codes.items()}
    varied = ", ".join(name for name in names if name in sloped and name not in held)
    note = varied and f"The slopes in {varied} are taken at each level, not at one overall mean."
    return _Points(weight[weight > 0], codes, values, held, note)


def _filled(design: Design, name: str, value: Any, length: int) -> pd.Series:
    """Make a column that repeats one value. An ordered categorical keeps its type."""
    like = design.observed.rows.get(name)
    if like is None or name in design.observed.means:
        return pd.Series([value] * length)
    known = like.tolist()
    if value not in known:
        raise unknown(f"value of {name!r} called", value, dict.fromkeys(known))
    return like.iloc[[known.index(value)] * length].reset_index(drop=True)


def _seen(
    design: Design, factors: list[int], free: list[str], sloped: set[str], plain: list[str]
) -> tuple[Ints, dict[str, pd.Series]]:
    """Return a point for each combination of levels that occurs in the data.

    A column that a covariate reads is set to its mean within the combination. Also return the
    position in ``observed.rows`` of one real row for each point.
    """
    observed = design.observed
    text = [name for name in free if name in sloped and name not in observed.centres]
    codes = [_codes(design, f, observed.rows) for f in factors]
    same, one_row = combinations([*codes, *(ids(observed.rows[name]) for name in (*plain, *text))])
    real = {name: rows.iloc[one_row].reset_index(drop=True) for name, rows in observed.rows.items()}
    total = np.bincount(same, observed.count)
    centres = {
        name: pd.Series(np.bincount(same, observed.count * observed.centres[name]) / total)
        for name in free
        if name in sloped and name not in text
    }
    # The mean x of the level abs(x) > 1 may not be in that level. A real row's x is used then.
    inside = np.ones(len(one_row), bool)
    for f, code in zip(factors, codes, strict=True):
        inside &= _codes(design, f, real | centres) == code[one_row]
    return one_row, real | {name: c.where(inside, real[name]) for name, c in centres.items()}
