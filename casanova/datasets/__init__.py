"""Small published data sets."""

from importlib import resources

import pandas as pd

from casanova.exceptions import unknown

__all__ = ["load"]

_NAMES = ("barley", "eysenck_summary", "horse_kicks", "kenton", "oats")


def load(name: str) -> pd.DataFrame:
    """Load a data set.

    Parameters
    ----------
    name : {"barley", "eysenck_summary", "horse_kicks", "kenton", "oats"}
        ``"barley"`` has the ``yield`` of five varieties (``variety``) at six Minnesota farms
        (``location``) in two years (``year``). It is from Immer, Hayes and Powers (1934), as
        given in R's ``MASS::immer``.

        ``"eysenck_summary"`` has the ``n``, ``mean`` and ``sd`` of words recalled, by ``age`` and
        learning ``process``. It is from Eysenck (1974), as given in Table 7 of Post and Bondell's
        GASH-ANOVA paper.

        ``"horse_kicks"`` has the ``deaths`` by horse kick in 14 Prussian army ``corps`` in each
        ``year`` from 1875 to 1894. It is from von Bortkiewicz (1898), as given in R's
        ``vcd::VonBort``.

        ``"kenton"`` has the ``cases`` of cereal sold under four package designs (``design``). It
        is the Kenton Food Company example of Kutner, Nachtsheim, Neter and Li, *Applied Linear
        Statistical Models*, as given in Qifan Song's STAT 525 lecture notes.

        ``"oats"`` is a split plot. It has the ``yield`` of three varieties (``variety``) on the
        whole plots of six blocks (``block``), with four doses of ``nitrogen`` on the subplots. It
        is from Yates (1935), as given in R's ``MASS::oats``.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import casanova
    >>> casanova.datasets.load("barley").shape
    (60, 4)
    """
    if name not in _NAMES:
        raise unknown("data set", name, _NAMES)
    with (resources.files(__name__) / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
