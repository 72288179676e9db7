"""Let an engine reduce the rows of a count, a proportion or a positive response.

Counts take few values, so the engine tallies equal rows, and nothing of the likelihood is lost::

    a    y   exposure             a    y   rows   mean exposure
    a1   0   0.5                  a1   0   2      0.75
    a1   0   1.0          ->      a1   2   1      0.2
    a1   2   0.2

Under a log link, Poisson rows may differ in exposure, and gamma rows in the response too. Their
contributions to the deviance and to Pearson's statistic are then computed from three sums.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats
from casanova.design.data import pushdown
from casanova.design.data.columns import missing_cells
from casanova.design.data.frames import DataSource, engine_errors
from casanova.design.data.offsets import Offsets
from casanova.design.data.options import ZEROS, RowOptions
from casanova.design.data.response import read_response
from casanova.design.formula.parse import Formula
from casanova.exceptions import CasanovaError, listing
from casanova.linear.sample import Sample

_TINY = float(np.finfo(float).tiny)


def _query(table: DataSource, keys: list[str], numbers: dict[str, Any], gamma: bool) -> Any:
    """Group by the columns `keys`, and sum functions of the `numbers`, which vary within a cell."""
    import narwhals.stable.v2 as nw

    names = [f"key{i}" for i in range(len(keys))]
    rows = table.frame.select(
        *(nw.nth(table.position(k)).alias(name) for name, k in zip(names, keys, strict=True)),
        *(pushdown.number(table, source).alias(key) for key, source in numbers.items()),
    )
    marks, parts, totals = pushdown.frequencies(list(numbers))
    times = parts.get("n", nw.lit(1.0))
    logs = [nw.col(key) for key in numbers if key.startswith("offset")]
    if "exposure" in numbers:
        logs.append(nw.col("exposure").clip(_TINY).log())
    offset = sum(logs, nw.lit(0.0))
    size = offset.clip(-200.0, 200.0).exp()
    if logs:
        parts["log_size"] = times * offset
    if gamma:
        rate = nw.col("y") / size
        parts |= {"s1": times * rate, "s2": times * rate * rate}
        parts["logs"] = times * rate.clip(_TINY).log()
    elif logs:
        parts |= {"size": times * size, "inverse": times / size}
    totals |= {key: nw.col(key).sum() for key in parts}
    totals |= {f"least {key}": nw.col(key).min() for key in numbers}
    totals |= {f"most {key}": nw.col(key).max() for key in numbers}
    rows = rows.with_columns(**marks, **parts) if numbers else rows
    return rows.group_by(*names, *marks).agg(**totals)


def _with_sums(cells: Sample, sums: dict[str, Floats]) -> Sample:
    """Work out each cell's mean, offset, sum of squares and deviance from the engine's sums."""
    count, weight = cells.count, cells.weight
    mean_log = sums.get("log_size", 0.0) / count
    if "s1" in sums:
        rate, size = sums["s1"] / count, np.exp(mean_log)
        within = np.maximum(sums["s2"] - sums["s1"] * rate, 0) * size**2
        hidden = 2 * float((count * np.log(rate) - sums["logs"]).sum())
        offset = None if cells.offset is None else mean_log
        return replace(cells, y=rate * size, within=within, offset=offset, hidden=max(hidden, 0.0))
    if "size" not in sums:
        return cells
    size = sums["size"] / count
    within = weight * cells.y**2 * np.maximum(size * sums["inverse"] / count - 1, 0)
    hidden = 2 * float(weight * cells.y @ (np.log(size) - mean_log))
    return replace(cells, within=within, offset=np.log(size), hidden=max(hidden, 0.0))


def reduce(formula: Formula, table: DataSource, options: RowOptions) -> pushdown.Reduced:
    """Summarise the rows in one pass, and check the summaries as if they were rows."""
    family, given = options.family, options.given
    response, factors = pushdown.check(formula, table, options)
    numbers = pushdown.offset_sources(formula, options) if family.absorbs_offset else {}
    if gamma := family.name == "gamma" and family.logarithmic and "weights" not in given:
        numbers["y"] = response
    elif family.name == "gamma":
        numbers = {}
    if "freq_weights" in given:
        numbers["freq_weights"] = given["freq_weights"]
    named = {o: source for o, source in given.items() if isinstance(source, str)}
    held = [source for option, source in named.items() if option not in numbers]
    held += [str(v.column) for i, v in enumerate(formula.offsets) if f"offset{i}" not in numbers]
    keys = list(dict.fromkeys([*factors, *[response] * (not gamma), *held]))
    with engine_errors("summarise"):
        found = pushdown.collect_cells(_query(table, keys, numbers, gamma), keys)
    columns = {name: found.pop(f"key{i}") for i, name in enumerate(keys)}
    gap = [missing_cells(column) for column in columns.values()]
    used = ~np.any([*gap, *([found.pop("gap").to_numpy(bool)] if numbers else [])], axis=0)
    sums = {name: column.to_numpy(float, na_value=np.nan) for name, column in found.items()}
    gaps, zeros = int(sums["rows"][~used].sum()), {}
    for key, source in numbers.items():
        if isinstance(source, str):
            # The checks below see a cell's least value, or its largest if that is out of range.
            most, ceiling = found[f"most {key}"], 200 if key.startswith("offset") else 1e100
            columns.setdefault(source, found[f"least {key}"].where(~(most > ceiling), most))
    pushdown.check_frequencies(options, {name: values[used] for name, values in sums.items()})
    sources = {
        o: columns[s] if o in named else pd.Series(s, found["rows"].index) for o, s in given.items()
    }
    sources["freq_weights"] = pd.Series(sums.get("n", sums["rows"]))
    for option in ZEROS.keys() & sources.keys():
        zero = used & (sources[option] == 0).to_numpy(bool, na_value=False)
        if option == "trials":
            zero &= (columns[response] == 0).to_numpy(bool, na_value=False)
        zeros[option], used = int(sums["rows"][zero].sum()), used & ~zero
    if not used.any():
        raise CasanovaError(f"No rows are left to fit: none is complete in {listing(columns)}.")
    columns = {name: pushdown.levels(table, name, values[used]) for name, values in columns.items()}
    count = sources.pop("freq_weights").to_numpy()[used]
    values = options.numbers({o: column[used] for o, column in sources.items()}, None)
    offsets = Offsets.of(formula, options, columns, table.names)
    offset = offsets.total(columns, values) if offsets else None
    values["freq_weights"] = count
    cells, notes = read_response(formula, family, columns, table.names, values, offset, None)
    cells = _with_sums(cells, {name: column[used] for name, column in sums.items()})
    return pushdown.Reduced(
        columns=columns, cells=cells, incomplete=gaps, zeros=zeros, notes=tuple(notes)
    )
