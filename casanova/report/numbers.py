"""Format numbers so that a column shows its differences, at any scale."""

import math
from collections.abc import Iterable


def number(value: float, digits: int = 6) -> str:
    """Format one number; a missing one is blank."""
    return "" if math.isnan(value) else f"{value:.{digits}g}"


def count(value: float) -> str:
    """Format a whole number."""
    return "" if math.isnan(value) else f"{value:.0f}"


def pvalue(value: float) -> str:
    """Format a p-value."""
    return "" if math.isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.4f}"


def _decimals(size: float, digits: int) -> int:
    return max(0, digits - 1 - math.floor(math.log10(size))) if size > 0 else 0


def amounts(values: Iterable[float], digits: int = 6) -> list[str]:
    """Format sizes with common decimals, giving more to any that would show under 3 digits."""
    values = list(values)
    top = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    if top > 1e13 or 0 < top < 1e-3:
        return ["" if math.isnan(value) else f"{value:.{digits - 2}e}" for value in values]
    shared = _decimals(top, digits)
    return [
        f"{value:.{shared}f}"
        if value == 0 or 10.0 ** (2 - shared) <= abs(value)
        else number(value, 3)
        for value in values
    ]


def locations(values: Iterable[float], spread: float) -> list[str]:
    """Format means or effects to about a thousandth of `spread`, whatever their offset."""
    values = list(values)
    top = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    decimals = _decimals(spread, 4)
    if decimals > 8 or top > 1e15:
        digits = min(15, max(3, 3 + round(math.log10(max(top, spread) / spread))))
        return ["" if math.isnan(value) else f"{value:.{digits}e}" for value in values]
    return ["" if math.isnan(value) else f"{value:z.{decimals}f}" for value in values]
