"""Ask questions of a released version, and write its answers to a record.

Each ``version_*.py`` is a broad program against the public names that one release added. Its cases
return ``{question: function}``. They leave out the wording of notes and messages, and whatever the
release refused, which a later version is free to answer. To write a record, run this in `tests`:

    PYTHONPATH=path/to/version-0.2.0 python -m compatibility.version_0_2
"""

import inspect
import json
import math
import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd

import casanova


def read(value, names):
    return {name: getattr(value, name) for name in names.split()}


def attributes(value, names):
    return {name: partial(getattr, value, name) for name in names.split()}


def calls_in(names, results, *sources):
    """Make a question of each expression in `r`, which is then also the question's name."""
    scope = {
        "r": results,
        "read": read,
        "drawn": drawn,
        "copied": copied,
        "tables": tables,
        **names,
    }
    return {source: partial(eval, source, scope) for source in sources}


def drawn(figure):
    from matplotlib import pyplot

    pyplot.close(figure)
    return type(figure).__name__


def copied(value):
    return pickle.loads(pickle.dumps(value))


def tables(summary):
    """The first table holds facts, to which later versions may add rows."""
    facts, *others = summary.tables
    return {"facts": facts["value"].to_dict(), **dict(enumerate(others, 1))}


def signature(function):
    """Positional parameters in order, and keyword-only ones by name, with their defaults."""
    positional, keywords = [], {}
    for name, item in inspect.signature(function).parameters.items():
        default = "required" if item.default is item.empty else repr(item.default)
        if item.kind is item.KEYWORD_ONLY:
            keywords[name] = default
        elif item.kind is not item.VAR_KEYWORD:
            positional.append(f"{name}={default}")
    required = [name for name, default in keywords.items() if default == "required"]
    return {"positional": positional, "keywords": keywords, "required": required}


def plain(value):
    """Turn an answer into JSON's types, keeping its own type where a program would notice it."""
    if isinstance(value, pd.DataFrame):
        return {
            "index": plain(value.index),
            "names": plain(list(value.index.names)),
            "columns": {str(name): plain(column.tolist()) for name, column in value.items()},
        }
    if isinstance(value, pd.Series):
        return {"index": plain(value.index), "series": plain(value.tolist())}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.10g}") if math.isfinite(value) else str(value)
    return "nan" if value is pd.NA else value


def record(version, cases, path):
    """Write the answers of the installed casanova, which must be that released version."""
    assert casanova.__version__ == version, "Only the released version may write its record."
    warnings.simplefilter("ignore", casanova.CasanovaWarning)
    found = {}
    for name, case in cases.items():
        found[name] = {}
        for question, ask in case().items():
            try:
                found[name][question] = plain(ask())
            except casanova.CasanovaError as error:
                print(f"Refused in {name}: {question}: {error}")
    lines = [
        f"{json.dumps(name)}:{json.dumps(answers, separators=(',', ':'))}"
        for name, answers in found.items()
    ]
    path.write_text("{" + ",\n".join(lines) + "}\n")
