"""Read the clusters of a clustered covariance."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from casanova.arrays import Ints
from casanova.design.data.columns import missing_cells, native
from casanova.design.data.frames import DataSource
from casanova.design.data.options import row_values
from casanova.design.design import Design
from casanova.exceptions import CasanovaError, listing


def _labels(design: Design, table: DataSource | None, groups: Any) -> pd.Series:
    """Return the cluster of each row used.

    `groups` names a column, or has one label for each row of the table or each row of the fit.
    """
    assert design.index is not None
    used = (
        isinstance(groups, Sized)
        and not isinstance(groups, str)
        and len(groups) == len(design.index)
    )
    if table is None and isinstance(groups, str):
        raise CasanovaError(
            f"This model no longer has its table, so it cannot look up {groups!r}. Give an array."
        )
    if used or table is None:
        return row_values("groups", groups, DataSource(pd.DataFrame(index=design.index)))
    labels = row_values("groups", groups, table)
    return labels if design.kept is None else labels[design.kept]


def read_clusters(
    design: Design, table: DataSource | None, cov_type: str, cov_kwds: Any
) -> Ints | None:
    """Number each row's cluster from zero, if `cov_type` has clusters."""
    if cov_type != "cluster":
        if cov_kwds:
            raise CasanovaError('cov_kwds= goes with cov_type="cluster". Leave it out.')
        return None
    if not isinstance(cov_kwds, Mapping) or list(cov_kwds) != ["groups"]:
        raise CasanovaError(
            'cov_type="cluster" needs cov_kwds={"groups": column or array}, and takes no other key.'
        )
    design.require_rows('cov_type="cluster"')
    labels = _labels(design, table, cov_kwds["groups"])
    if (gaps := np.asarray(missing_cells(labels))).any():
        raise CasanovaError(
            f"The cluster is missing in {gaps.sum():,} of the rows used (index "
            f"{listing(map(native, labels.index[gaps]))}). Fill it in, or drop those rows."
        )
    cluster = pd.factorize(labels)[0]
    if not cluster.any():
        raise CasanovaError("All rows are in one cluster, and a test needs several. Check groups.")
    return cluster
