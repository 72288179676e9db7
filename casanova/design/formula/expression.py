"""Evaluate the transforms in a formula, and repeat them on new data."""

import ast
import builtins
import contextlib
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from casanova.design.data.columns import is_mostly_numbers, is_numeric, plain, to_numbers
from casanova.design.data.frames import DataSource
from casanova.design.data.views import View, candidates
from casanova.design.formula.names import (
    bound_names,
    callers_variables,
    defined,
    formula_functions,
    match_column,
    operand_names,
)
from casanova.design.formula.parse import quote
from casanova.design.formula.r_names import unknown_function
from casanova.design.formula.reader import Variable, needs_quotes
from casanova.exceptions import CasanovaError, unknown


def _scope(code: str, variable: Variable, known: list[str], given: Iterable[str]) -> dict[str, Any]:
    """Look up the names in `code`, except those `given`: in the caller's variables, then patsy."""
    theirs, ours, tree = callers_variables(), formula_functions(), ast.parse(code)
    nodes = list(ast.walk(tree))
    functions = {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)}
    called = functions | {"np", str(variable.contrast)}
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    scope = {}
    for name in sorted(names - bound_names(tree) - {*given}):
        # A number called `center` is the user's, but center(x) is still the function.
        if name in theirs and not (name in ours and name in called and not callable(theirs[name])):
            scope[name] = theirs[name]
        elif name in ours:
            scope[name] = ours[name]
        elif not hasattr(builtins, name):
            for column in known:
                same = "".join(column.split()) == "".join(variable.name.split())
                if same and variable.column is None:
                    raise needs_quotes(column)
            if name in functions:
                raise unknown_function(name, variable.spelling)
            hint = f" For numpy's, write np.{name}." if hasattr(np, name) else ""
            raise CasanovaError(f"{unknown('column or variable', name, known)}{hint}")
    return scope


def evaluate_argument(code: str, variable: Variable, table: DataSource) -> Any:
    """Evaluate the contrast or the levels given to ``C()``, which see every row of a column.

    A variable comes before a column of its name, as in ``C(dose, levels=dose)``, if that works.
    """
    names = {node.id for node in operand_names(ast.parse(code, mode="eval").body)}
    taken, quoted = defined(names), dict(variable.quoted)
    found = {n: quoted.get(n, n) for n in names if n in quoted or n in table.names}
    found |= {n: c for n in names - taken - found.keys() if (c := match_column(n, table.names))}
    spelt = dict(variable.recased)
    found |= {name: spelt[name] for name in names & spelt.keys()}
    for columns in ({n: c for n, c in found.items() if n not in taken}, found):
        scope = _scope(code, variable, table.names, columns)
        if columns:
            table.require_rows(f"Reading a column in the arguments of {variable.spelling}")
        scope |= {name: table.select([column])[column].copy() for name, column in columns.items()}
        try:
            return eval(code, scope)
        except Exception as error:
            failure = CasanovaError(f"Cannot evaluate {variable.spelling!r}: {error}.")
    raise failure


class Expression:
    """A variable's code, with all that is needed to evaluate it again on new data.

    That is the functions and values that the code names, and what stateful transforms such as
    ``center`` learnt from the fitted rows. patsy's own objects cannot be pickled, so only their
    class and their state are kept.

    Attributes
    ----------
    numeric : bool
        Whether the values are numbers.
    repeatable : bool
        Whether the code means the same on new rows. ``x - x.mean()`` does not.
    """

    def __init__(
        self, variable: Variable, table: Mapping[str, pd.Series], known: list[str]
    ) -> None:
        self.variable = variable
        self.repeatable = True
        self.numeric = variable.column is not None and is_numeric(table[variable.column])
        self._code = variable.code
        self._scope: dict[str, Any] | None = {}
        self._learnt: dict[str, tuple[type, dict[str, Any]]] = {}
        self._views: dict[str, View] = {}
        if variable.column is None:
            self._scope = _scope(variable.code, variable, known, dict(variable.columns))
            self._choose_views(table)

    def __call__(self, table: Mapping[str, pd.Series]) -> Any:
        """Return the variable's values, as a Series or a two-dimensional array."""
        if self.variable.column is not None:
            return table[self.variable.column]
        return self._guarded(self._evaluate, table)

    @property
    def by_row(self) -> bool:
        """Whether each row's value depends on that row alone, unlike that of ``center(x)``."""
        return self.repeatable and not self._learnt

    def evaluate_part(self, code: str, table: Mapping[str, pd.Series]) -> Any:
        """Evaluate a piece of the variable's code, which sees the same names as the whole."""
        used = [(key, name) for key, name in self.variable.columns if key in code]
        columns = {key: self._views[name](table[name], name) for key, name in used}
        with np.errstate(all="ignore"):
            return eval(code, {**(self._scope or {}), **columns})

    def require_repeatable(self) -> None:
        """Refuse to evaluate on new data a transform that would mean something else there."""
        if not self.repeatable:
            raise CasanovaError(
                f"{self.variable.name!r} depends on the other rows, so it would mean something "
                "else on new data. Use center() or standardize(), or compute it as a column."
            )

    def without_options(self) -> "Expression":
        """Return a copy whose spelling names no contrast or levels, for a regrouped factor."""
        other = object.__new__(Expression)
        vars(other).update(vars(self))
        if self.variable.contrast or self.variable.levels:
            inner = quote(self.variable.column) if self.variable.column else self.variable.name
            other.variable = replace(
                self.variable, spelling=f"C({inner})", contrast=None, levels=None
            )
        return other

    def _choose_views(self, table: Mapping[str, pd.Series]) -> None:
        """Try the ways of presenting the columns to the code, and keep the first that works."""
        columns = {name: table[name] for _, name in self.variable.columns}
        failures = []
        for views in candidates(columns, self.variable.categorical):
            self._views = views
            try:
                return self._guarded(self._learn, table)
            except CasanovaError as error:
                failures.append(error)
        for name, column in columns.items():
            if (values := plain(column)).dtype == object and is_mostly_numbers(values):
                to_numbers(values, name)  # Its error names the stray cell.
        raise failures[0]

    def _guarded(self, step: Any, table: Mapping[str, pd.Series]) -> Any:
        """Run `step` on the variable's columns, and turn any failure into a `CasanovaError`."""
        try:
            with np.errstate(all="ignore"):
                return step({name: table[name] for _, name in self.variable.columns})
        except CasanovaError:
            raise
        except Exception as error:
            reason = getattr(error, "message", error)
            raise CasanovaError(
                f"Cannot evaluate {self.variable.spelling!r}: {reason}. "
                "Correct it, or compute it as a column first."
            ) from None

    def _show(self, data: dict[str, pd.Series]) -> dict[str, pd.Series]:
        """Present each column as it was presented in the fit, under its name in the code."""
        return {key: self._views[name](data[name], name) for key, name in self.variable.columns}

    def _learn(self, data: dict[str, pd.Series]) -> None:
        """Let stateful transforms learn from the data, and set `numeric` and `repeatable`."""
        import patsy

        factor = patsy.EvalFactor(self.variable.code)
        state: dict[str, Any] = {}
        for step in range(
            factor.memorize_passes_needed(state, patsy.EvalEnvironment([self._scope]))
        ):
            factor.memorize_chunk(state, step, self._show(data))
            factor.memorize_finish(state, step)
        self._code = state["eval_code"]
        self._learnt = {key: (type(obj), vars(obj)) for key, obj in state["transforms"].items()}
        result = self._evaluate(data)
        self.numeric = not isinstance(result, pd.Series) or is_numeric(result)
        # A transform such as x - x.mean() would silently change its meaning on new rows.
        whole = np.asarray(result)
        try:
            for part in _probes(whole):
                values = self._evaluate({key: column.iloc[part] for key, column in data.items()})
                np.testing.assert_array_equal(_rounded(values), _rounded(whole[part]))
        except Exception:
            self.repeatable = False

    def _evaluate(self, data: dict[str, pd.Series]) -> Any:
        """Run the variable's code on `data`, and check that it gives a value for each row."""
        if self._scope is None:
            raise CasanovaError(
                f"{self.variable.spelling!r} uses something that did not survive pickling. "
                "Fit the model again to use it on new data."
            )
        scope = {**self._scope, **self._show(data)}
        for key, (kind, state) in self._learnt.items():
            scope[key] = object.__new__(kind)
            vars(scope[key]).update(state)
        values = eval(self._code, scope)
        index = next(iter(data.values())).index
        if np.ndim(values) not in (1, 2) or len(values) != len(index):
            raise ValueError("it does not give one value for each row used")
        if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(index):
            raise ValueError("its index is not that of the rows used")
        if np.ndim(values) == 2:
            return np.asarray(values, float)
        return pd.Series(values) if isinstance(values, pd.Series) else pd.Series(values, index)

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        # cloudpickle stores the caller's functions themselves, so another process can run them.
        packed = None
        with contextlib.suppress(Exception):
            packed = cloudpickle.dumps((self._scope, self._learnt))
        return {**vars(self), "_scope": packed, "_learnt": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _scope=None)
        with contextlib.suppress(Exception):
            self._scope, self._learnt = pickle.loads(state["_scope"])


def _probes(values: Any) -> list[slice]:
    """Choose subsets of the rows whose values would change if the code used the other rows."""
    rows = [0, len(values) - 1]
    first = values.reshape(len(values), -1)[:, 0]
    if first.dtype.kind in "iufb":
        rows += [int(first.argmin()), int(first.argmax())]
    else:
        rows.append(int((first != first[0]).argmax()))
    return [slice(1 + min(len(values) // 3, 1000)), *(slice(row, row + 1) for row in rows)]


def _rounded(values: Any) -> Any:
    """Round floats, since the last digits of numpy's functions depend on the array's length."""
    array = np.asarray(values)
    return array.astype(np.float32) if array.dtype.kind == "f" else array
