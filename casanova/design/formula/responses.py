"""Split a formula that has several responses, such as ``yield + height ~ variety``."""

import re
from collections.abc import Sequence

from casanova.design.formula.bars import STRING
from casanova.design.formula.parse import check_text
from casanova.exceptions import CasanovaError

# A quoted name, a number such as 1e+3, or one bracket, plus or tilde.
_MARK = re.compile(rf"{STRING}|`[^`]*`|(?<![\w.])[\d.]+[eE]\+\d|[()\[\]{{}}+~]")


def split_responses(formula: str, columns: Sequence[str]) -> dict[str, str]:
    """Return each response as it was written, with a formula for that response alone.

    Examples
    --------
    >>> split_responses("height + np.log(weeds + 1) ~ variety", ["height", "weeds", "variety"])
    {'height': 'height ~ variety', 'np.log(weeds + 1)': 'np.log(weeds + 1) ~ variety'}
    """
    check_text(formula)
    depth, start, responses = 0, 0, []
    for mark in _MARK.finditer(formula):
        text = mark.group()
        depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
        if depth == 0 and text in ("+", "~"):
            responses.append(formula[start : mark.start()].strip())
            start = mark.end()
            if text == "~":
                break
    else:
        raise CasanovaError(
            f"Cannot find the responses in {formula!r}. Write it as 'y1 + y2 ~ a + b', and check "
            "its brackets and quotes."
        )
    if (left := formula[: start - 1].strip()) in columns:  # One column, such as "N+P".
        responses = [left]
    if "" in responses:
        raise CasanovaError(f"A response is missing in {formula!r}. Write it as 'y1 + y2 ~ a + b'.")
    formulas: dict[str, str] = {}
    for response in responses:
        if response in formulas:
            raise CasanovaError(f"The response {response!r} is named twice. Name it once.")
        formulas[response] = f"{response} ~ {formula[start:].strip()}"
    return formulas
