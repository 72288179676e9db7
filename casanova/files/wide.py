"""Make a wide sheet long."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from casanova.exceptions import CasanovaError, unknown


def stack(frame: pd.DataFrame, name: str, value: str, columns: Sequence[str]) -> pd.DataFrame:
    """Turn several columns of measurements into one, with a factor that says which was which.

    Parameters
    ----------
    frame : pandas.DataFrame
        The wide sheet. Its other columns are repeated.
    name, value : str
        The names of the new factor and of the new column of measurements.
    columns : list of str
        The columns to stack. Their names become the factor's levels, in this order.

    Returns
    -------
    pandas.DataFrame
        Each row of the sheet becomes one row for each of `columns`.

    Examples
    --------
    >>> import pandas as pd
    >>> wide = pd.DataFrame({"variety": ["A", "B"], "rep1": [4, 6], "rep2": [5, 7]})
    >>> stack(wide, "rep", "yield", ["rep1", "rep2"])
      variety   rep  yield
    0       A  rep1      4
    1       A  rep2      5
    2       B  rep1      6
    3       B  rep2      7
    """
    for column, count in Counter(columns).items():
        if column not in frame.columns:
            raise unknown("column", column, frame.columns)
        if count > 1:
            raise CasanovaError(f"The column {column!r} is to be stacked twice. Name it once.")
    if len(columns) < 2:
        raise CasanovaError(
            "Stacking needs a name for the new factor, a name for the response, and then two or "
            "more columns, as in: rep yield rep1 rep2 rep3."
        )
    others = frame.drop(columns=list(columns))
    for new in (name, value):
        if new in others.columns or name == value:
            raise CasanovaError(
                f"Stacking would give two columns called {new!r}. The first two names are for the "
                "new factor and the new response, so choose names that are not in use."
            )
    n_rows, width = len(frame), len(columns)
    row, column_number = np.divmod(np.arange(n_rows * width), width)
    values = pd.concat([frame[column] for column in columns], ignore_index=True)
    long = others.iloc[row].reset_index(drop=True)
    long[name] = pd.Categorical.from_codes(column_number, list(columns))
    long[value] = values.array[column_number * n_rows + row]
    long.attrs = dict(frame.attrs)
    return long
