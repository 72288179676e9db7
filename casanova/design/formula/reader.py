"""Read the variables of a formula, whose column names need not be valid Python.

A name such as ``yield`` (a keyword) or ``plot no`` is swapped for a placeholder before Python or
patsy sees the text, so ``yield ~ C(plot no)`` is read as ``_column_0_ ~ C(_column_1_)``.
"""

import ast
import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass

from casanova.design.formula.bars import STRING
from casanova.design.formula.names import bound_names, match_column, operand_names
from casanova.design.formula.r_names import refuse_caret, refuse_dotted_function
from casanova.exceptions import CasanovaError, unknown

_PLACEHOLDER = re.compile(r"_column_\d+_")
# A name that needs no quotes, though it may hold spaces and dots.
_BARE = re.compile(r"(?=.*[^\W\d])[\w.](?:[\w. ]*[\w.])?")
_OPERATORS = ("and", "or", "not", "in", "is", "if", "else", "for", "None", "True", "False")
_CROSSING = "Write a * b for two factors and their interaction."
_JOINING = "Join columns with a plus sign, as in 'y1 + y2 ~ a + b'."


@dataclass(frozen=True)
class Variable:
    """One variable of a formula.

    Attributes
    ----------
    name, spelling : str
        What tables call the variable, and how the formula wrote it.
    code : str
        Its Python expression, without any outer ``C()``.
    columns : tuple of (str, str)
        Each identifier in `code` that stands for a column, with that column.
    categorical : bool
        Whether it was inside ``C()``.
    contrast, levels : str or None
        The code of the other arguments of ``C()``.
    quoted : tuple of (str, str)
        Each placeholder in `contrast` and `levels`, with the column that it stands for.
    recased : tuple of (str, str)
        Each name that matched a column only apart from case, with that column.
    offset : bool
        Whether it was inside ``offset()``.
    """

    name: str
    spelling: str
    code: str
    columns: tuple[tuple[str, str], ...]
    categorical: bool = False
    contrast: str | None = None
    levels: str | None = None
    quoted: tuple[tuple[str, str], ...] = ()
    recased: tuple[tuple[str, str], ...] = ()
    offset: bool = False

    @property
    def column(self) -> str | None:
        """The column, if the variable is one without any transform."""
        return dict(self.columns).get(self.code)


def whole_names(names: Sequence[str]) -> str:
    """Return a pattern for any of `names` standing alone, longest first."""
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    return rf"(?<![\w.])(?:{choices})(?![\w.])"


def _is_plain(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name)


def needs_quotes(name: str) -> CasanovaError:
    """Build the error for a column whose name would be read as an expression.

    Backticks work too, but are not advised, because a shell runs what is between them.
    """
    return CasanovaError(f"The column {name!r} must be quoted in a formula: write Q({name!r}).")


class VariableReader:
    """Reads variables from one piece of text, which names some of the table's `columns`.

    `taken` holds the words that have a meaning without the data: functions and the caller's
    variables.

    Attributes
    ----------
    safe : str
        The text with placeholders. `variable` takes pieces of this.
    """

    def __init__(
        self, text: str, columns: Sequence[str], taken: frozenset[str] = frozenset()
    ) -> None:
        self.text, self.columns, self.taken = text, columns, taken
        self.names: list[str] = []
        self.spellings: list[str] = []
        self.recased: dict[str, tuple[str, str]] = {}
        words = [name for name in columns if name.casefold() in text.casefold()]
        syntax = {*_OPERATORS, *taken, *re.findall(r"lambda(?= \w+ *[:,])", text)}
        words += {*re.findall(whole_names(words), text, re.IGNORECASE)} - syntax
        bare = [name for name in words if not _is_plain(name) and _BARE.fullmatch(name)]
        pattern = rf"(?<![\w.])Q\(\s*({STRING})\s*\)|{STRING}|`([^`]*)`|({whole_names(bare)})"
        self.safe = re.sub(r"[\r\n]", " ", re.sub(pattern, self._protect, text))

    def _protect(self, match: re.Match[str]) -> str:
        """Replace a matched column name that Python could not read by a placeholder."""
        quoted, ticked, bare = match.groups()
        name = ticked if ticked is not None else bare
        if quoted:
            try:
                name = ast.literal_eval(quoted)
            except (SyntaxError, ValueError):
                name = quoted[1:-1]
        if name is None:
            return match.group()
        return self._placeholder(name, match.group())

    def _placeholder(self, name: str, spelling: str) -> str:
        """Return the identifier that stands for the column `name`, written as `spelling`."""
        if (column := match_column(name, self.columns)) is None:
            raise unknown("column", name, self.columns)
        if column not in self.names:
            self.names.append(column)
            self.spellings.append(spelling)
        key = f"_column_{self.names.index(column)}_"
        if column != name:
            self.recased[key] = (name, column)
        return key

    def as_written(self, code: str) -> str:
        """Replace each placeholder by what the user wrote, with any quotes."""
        return self._restore(code, self.spellings)

    def with_columns(self, code: str) -> str:
        """Replace each placeholder by the name of its column."""
        return self._restore(code, self.names)

    @staticmethod
    def _restore(code: str, words: Sequence[str]) -> str:
        known = {f"_column_{i}_": word for i, word in enumerate(words)}
        return _PLACEHOLDER.sub(lambda match: known.get(match.group(), match.group()), code)

    def refuse_unquoted(self) -> None:
        """Refuse an unquoted column that reads as an expression, and a multiplication sign."""
        for name in self.columns:
            plain = _is_plain(name) or _BARE.fullmatch(name) or not name.strip("01 ")
            if not plain and re.search(whole_names([name]), self.safe):
                raise needs_quotes(name)
        if "×" in self.safe:
            raise CasanovaError(f"A formula cannot have the sign ×. {_CROSSING}")

    def variable(self, code: str) -> Variable:
        """Read the code of one variable, such as ``C(a, Sum)`` or ``np.log(x)``."""
        spelling = self.as_written(code)
        self._refuse_list(spelling)
        try:
            node = ast.parse(code.strip(), mode="eval").body
        except (SyntaxError, MemoryError):
            refuse_dotted_function(spelling)
            raise self._unknown_column(spelling) from None
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr | ast.BitXor):
            raise CasanovaError(
                f"Cannot use {spelling!r}. Put a random term in brackets, as in (1 | block); "
                "write interactions up to a degree as (a + b)**2, a square as I(x**2)."
            )
        refuse_caret(node, spelling)
        options: dict[str, str] = {}
        categorical = isinstance(node, ast.Call) and ast.unparse(node.func) == "C"
        offset = isinstance(node, ast.Call) and ast.unparse(node.func) == "offset"
        if isinstance(node, ast.Call) and offset:
            if len(node.args) != 1 or node.keywords:
                raise CasanovaError(f"Cannot use {spelling!r}. Write offset(column).")
            node = node.args[0]
        if isinstance(node, ast.Call) and categorical:
            given = dict(zip(("data", "contrast", "levels"), node.args, strict=False))
            given.update({str(option.arg): option.value for option in node.keywords})
            if (
                "data" not in given
                or len(node.args) > 3
                or {*given} - {"data", "contrast", "levels"}
            ):
                raise CasanovaError(f"Cannot use {spelling!r}. Write C(column, contrast, levels).")
            node = given.pop("data")
            options = {key: ast.unparse(value) for key, value in given.items()}
        if any(isinstance(n, ast.Call) and ast.unparse(n.func) == "C" for n in ast.walk(node)):
            raise CasanovaError(f"Cannot use {spelling!r}. C() must be the outermost call.")
        operands = operand_names(node)
        recased = self._recase(operands, bound_names(node))
        name = self.with_columns(ast.unparse(node))
        columns = self._mark_columns(operands)
        if not columns:
            raise self._unknown_column(name)
        quoted = _PLACEHOLDER.findall(" ".join(options.values()))
        return Variable(
            name=name,
            spelling=spelling,
            code=ast.unparse(node),
            columns=columns,
            categorical=categorical,
            contrast=options.get("contrast"),
            levels=options.get("levels"),
            quoted=tuple((key, self.with_columns(key)) for key in quoted),
            recased=recased,
            offset=offset,
        )

    def _refuse_list(self, text: str) -> None:
        """Refuse columns that are joined as in a sentence: "a x b", "a, b" or "a and b"."""
        for separator, advice in ((r"\s+[xX]\s+", _CROSSING), (r"\s*[,;]\s*|\s+and\s+", _JOINING)):
            parts = re.split(separator, text)
            if len(parts) > 1 and {*parts} <= {*self.columns} and text not in self.columns:
                raise CasanovaError(f"There is no column {text!r}. {advice}")

    def _unknown_column(self, text: str) -> CasanovaError:
        if text == ".":
            return CasanovaError("A dot does not stand for the other columns. Name each of them.")
        inner = re.findall(r"\(([^(),]+)", text)
        return unknown("column", inner[-1].strip() if inner else text, self.columns)

    def _recase(self, operands: list[ast.Name], local: set[str]) -> tuple[tuple[str, str], ...]:
        """Match names to columns that differ from them only in case, and return those pairs.

        A name that has another meaning, such as one of the caller's variables, is matched only if
        the variable would otherwise read no column at all.
        """
        for spared in (self.taken, frozenset()):
            for node in operands:
                known = node.id in spared or node.id in local or node.id in self.columns
                if not known and match_column(node.id, self.columns):
                    node.id = self._placeholder(node.id, node.id)
            if any(self.with_columns(node.id) in self.columns for node in operands):
                break
        return tuple(dict.fromkeys(self.recased[n.id] for n in operands if n.id in self.recased))

    def _mark_columns(self, operands: list[ast.Name]) -> tuple[tuple[str, str], ...]:
        """Rename each column in the code to a unique identifier, and return those pairs."""
        found = {}
        for node in operands:
            if (name := self.with_columns(node.id)) in self.columns:
                node.id = f"_data_{self.columns.index(name)}_"
                found[node.id] = name
        return tuple(found.items())
