"""Keep users' text as text in every output format."""

import html as _html
import re

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
# pdflatex cannot print these characters, which are common in the names of doses and classes.
_MATHEMATICS = {
    **dict(
        zip(
            "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
            (f"\\{name}" for name in _GREEK.split()),
            strict=True,
        )
    ),
    **{char: f"_{digit}" for digit, char in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{char: f"^{sign}" for sign, char in zip("0456789+-", "⁰⁴⁵⁶⁷⁸⁹⁺⁻", strict=True)},
    "±": r"\pm",
    "×": r"\times",
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "≈": r"\approx",
    "∞": r"\infty",
    "−": "-",
}
_LATEX = {
    **{char: rf"\ensuremath{{{{}}{code}}}" for char, code in _MATHEMATICS.items()},
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*"},  # After \\, they would start an option.
    "\\": r"\textbackslash{}",
    "~": r"\ensuremath{\sim}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",  # The default font would curl it, and babel may act on it.
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "²": r"\textsuperscript{2}",
}
# Control characters, line separators, and the code points that UTF-8 or XML cannot hold.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def text(value: str) -> str:
    """Spell out control characters, which would break a row or a file, or drive a terminal."""
    return _UNPRINTABLE.sub(lambda match: repr(match.group())[1:-1], value)


def html(value: str) -> str:
    """Escape markup, and keep a notebook from reading dollar signs as mathematics."""
    return _html.escape(text(value)).replace("$", "<span>$</span>")


def latex(value: str) -> str:
    """Escape commands, and break the ligature that would turn two hyphens into a dash."""
    return re.sub(r"-(?=-)", "-{}", "".join(_LATEX.get(char, char) for char in text(value)))


def markdown(value: str) -> str:
    """Escape emphasis, links, mathematics, table bars and inline HTML."""
    return _html.escape(re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", text(value)), quote=False)


def csv(value: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    # Where the list separator is a semicolon, what follows one can start a cell.
    value = re.sub(r";(?=\s*[-+=@])", ";'", text(value))
    risky = value.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(value)
    return "'" + value if risky else value
