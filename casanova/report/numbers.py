"""Format numbers so that a column shows its differences, at any scale."""

import math
from collections.abc import Iterable


class PrintedNumber(str):
    """The text of a number, which keeps the unrounded value for a workbook.

    Attributes
    ----------
    value : float
    se : float or None
        The standard error, if the text is a mean ± SE.
    """

    value: float
    se: float | None


def printed(text: str, value: float, se: float | None = None) -> str:
    """Attach a number to its text. A missing number is blank."""
    if math.isnan(value):
        return ""
    cell = PrintedNumber(text)
    cell.value, cell.se = float(value), se
    return cell


def number(value: float, digits: int = 6) -> str:
    """Format a number to some significant digits."""
    return printed(f"{value:.{digits}g}", value)


def count(value: float) -> str:
    """Format a whole number."""
    return printed(f"{value:.0f}", value)


def pvalue(value: float, decimals: int = 4) -> str:
    """Format a p-value, or give a bound if it would round to zero."""
    least = 10.0**-decimals
    return printed(f"<{least:.{decimals}f}" if value < least else f"{value:.{decimals}f}", value)


def fixed(value: float, decimals: int | None) -> str:
    """Format a number for a paper, with a true minus sign. None gives six significant digits."""
    text = f"{value:.6g}" if decimals is None else f"{value:z.{decimals}f}"
    return printed("−" + text[1:] if text[0] == "-" else text, value)


def plus_minus(mean: float, se: float, decimals: int | None) -> str:
    """Format a mean with its standard error, or alone if it has none."""
    if math.isnan(se):
        return fixed(mean, decimals)
    return printed(f"{fixed(mean, decimals)} ± {fixed(se, decimals)}", mean, float(se))


def _decimals(size: float, digits: int) -> int:
    """Return the decimals that show a number of this size to some significant digits."""
    return max(0, digits - 1 - math.floor(math.log10(size))) if size > 0 else 0


def amounts(values: Iterable[float], digits: int = 6) -> list[str]:
    """Format a column with common decimals, but show at least three digits of every value."""
    values = list(values)
    top = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    if top > 1e13 or 0 < top < 1e-3:
        return [printed(f"{value:.{digits - 2}e}", value) for value in values]
    shared = _decimals(top, digits)
    return [
        printed(f"{value:.{shared}f}", value)
        if value == 0 or 10.0 ** (2 - shared) <= abs(value)
        else number(value, 3)
        for value in values
    ]


def locations(values: Iterable[float], spread: float) -> list[str]:
    """Format means or effects to about a thousandth of `spread`, however far they are from zero."""
    values = list(values)
    top = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    decimals = _decimals(spread, 4)
    if decimals > 8 or top > 1e15:
        digits = min(15, max(3, 3 + round(math.log10(max(top, spread) / spread))))
        return [printed(f"{value:.{digits}e}", value) for value in values]
    return [printed(f"{value:z.{decimals}f}", value) for value in values]
