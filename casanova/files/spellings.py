"""How numbers and missing numbers are spelt."""

import re

# A number that Python reads as it stands.
PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# In lower case. "None" and "n.d." are absent on purpose: they often mean zero.
MISSING = frozenset(
    {"na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "#null!"}
    | {".", "*", "-", "--", "---", "–", "—", "?"}
)

# The typographic minus and apostrophe, and full-width digits and signs.
_TO_ASCII = str.maketrans("−–’０１２３４５６７８９．，－＋", "--'0123456789.,-+")
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.I)
_NUMBER = {
    mark: re.compile(
        r"[-+]?(?=[.,]?[0-9])"
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{other} '])(?:[0-9]{{2,3}}\1)*[0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def plain(word: str, decimal: str) -> str | None:
    """Respell a number with a point and no separators, or return None if it is not one."""
    if not word.isascii():
        word = word.translate(_TO_ASCII)
    if _NUMBER[decimal].fullmatch(word):
        return word.translate(_TO_PLAIN[decimal])
    return word if _INFINITE.fullmatch(word) else None


def is_number(word: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(plain(word, ".") or plain(word, ","))


def is_word(word: str) -> bool:
    """Whether a cell is text that no column of numbers would hold."""
    return bool(word) and word.lower() not in MISSING and not is_number(word)
