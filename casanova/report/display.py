"""The names that a table or a plot shows for columns and levels, as given by ``labels=``."""

from collections.abc import Mapping
from typing import Any

from casanova.exceptions import CasanovaError


class DisplayNames:
    """The option ``labels=``, checked.

    A key is a column or a level, and its value is the name to show. To rename the levels of one
    factor only, the value is itself a dict: ``{"dose": {0: "Control"}}``. A key that matches
    nothing is ignored, so that one dict can serve every table and plot of a study.
    """

    def __init__(self, labels: Any = None) -> None:
        if not isinstance(labels, Mapping | None):
            raise CasanovaError(
                f"labels={labels!r} is not valid. Use a dict from columns or levels to the names "
                "to show, such as {'yield': 'Yield (t/ha)'}."
            )
        given = dict(labels or {})
        self._by_factor = {str(k): v for k, v in given.items() if isinstance(v, Mapping)}
        self._names = {k: v for k, v in given.items() if not isinstance(v, Mapping)}

    def column(self, *spellings: str) -> str:
        """Return the name to show for a column, which is known by any of these spellings."""
        return str(next((self._names[s] for s in spellings if s in self._names), spellings[0]))

    def level(self, factor: str, level: Any, printed: str) -> str:
        """Return the name to show for a level, which otherwise appears as `printed`."""
        for names in (self._by_factor.get(factor, {}), self._names):
            for key in (level, printed):
                if key in names:
                    return str(names[key])
        return printed
