"""Parse a formula into terms. Nothing is evaluated here."""

import ast
import functools
import keyword
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from tokenize import TokenError
from typing import Any

from casanova.design import limits
from casanova.design.formula import algebra, bars
from casanova.design.formula.names import bound_names, defined, match_column, operand_names
from casanova.design.formula.r_names import refuse_dotted_function
from casanova.exceptions import CasanovaError, unknown

_PLACEHOLDER = re.compile(r"_column_\d+_")
_BARE = re.compile(r"(?=.*[^\W\d])[\w.](?:[\w. ]*[\w.])?")
_OPERATORS = ("and", "or", "not", "in", "is", "if", "else", "for", "None", "True", "False")


@dataclass(frozen=True)
class Variable:
    """One variable of a formula.

    Attributes
    ----------
    name, spelling : str
        What tables call it, and how the formula wrote it.
    code : str
        Its Python expression, without any outer ``C()``.
    columns : tuple of (str, str)
        Each identifier in `code` that stands for a column, with that column.
    categorical : bool
        Whether it was inside ``C()``.
    contrast, levels : str or None
        The code of the other arguments of ``C()``.
    quoted : tuple of (str, str)
        Each identifier in those that stands for a quoted column, with that column.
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


@dataclass(frozen=True)
class RandomEffects:
    """What stands to the left of a single bar: effects that are correlated with each other."""

    intercept: bool
    terms: tuple[tuple[Variable, ...], ...] = ()

    @property
    def spelling(self) -> str:
        """The effects as a formula writes them."""
        terms = (":".join(variable.spelling for variable in term) for term in self.terms)
        return " + ".join(["1" if self.intercept else "0", *terms])


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    terms : tuple of tuples of Variable
        The fixed terms, in the order written. The intercept and `offsets` are not among them.
    lost : tuple of (str, Variable or None)
        A warning for each written term that had no effect. A warning that comes with a variable
        applies only if that variable is numeric, since crossing a factor with itself is harmless.
    random : tuple of tuples of Variable
        The distinct groupings to the right of the bars.
    random_effects : tuple of tuples of RandomEffects
        For each grouping, its sets of effects. Different sets are uncorrelated.
    fixed : str
        The text of the formula without its random terms.
    strata : str or None
        If R's ``Error()`` was used, the formula to write instead.
    """

    text: str
    response: Variable
    terms: tuple[tuple[Variable, ...], ...]
    intercept: bool
    lost: tuple[tuple[str, Variable | None], ...] = ()
    random: tuple[tuple[Variable, ...], ...] = ()
    random_effects: tuple[tuple[RandomEffects, ...], ...] = ()
    fixed: str = ""
    strata: str | None = None
    offsets: tuple[Variable, ...] = ()

    @property
    def random_columns(self) -> list[str]:
        """The columns to the right of the bars."""
        return list(dict.fromkeys(str(v.column) for term in self.random for v in term))

    @property
    def slopes(self) -> list[Variable]:
        """The variables that have random slopes."""
        terms = (term for sets in self.random_effects for each in sets for term in each.terms)
        return list(dict.fromkeys(variable for term in terms for variable in term))

    @property
    def predictors(self) -> list[Variable]:
        """The variables on the right, those with a main effect first."""
        return list(dict.fromkeys(v for term in sorted(self.terms, key=len) for v in term))

    @property
    def columns(self) -> list[str]:
        """The columns that the formula reads."""
        variables = (self.response, *self.predictors, *(v for t in self.random for v in t))
        variables += (*self.slopes, *self.offsets)
        return list(dict.fromkeys(name for v in variables for _, name in v.columns))


def _whole(names: Sequence[str]) -> str:
    """Return a pattern for any of `names` standing alone, longest first."""
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    return rf"(?<![\w.])(?:{choices})(?![\w.])"


def _is_plain(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name)


def quote(name: str) -> str:
    """Spell a column so that a formula reads it as one name."""
    return name if name.isidentifier() else f"Q({name!r})"


def needs_quotes(name: str) -> CasanovaError:
    """Build the error for a column whose name would be read as an expression.

    Backticks work too, but are not advised, because a shell runs what is between them.
    """
    return CasanovaError(f"The column {name!r} must be quoted in a formula: write Q({name!r}).")


class Parser:
    """Swaps names that Python cannot read for placeholders, and lets patsy do the algebra.

    The words in `taken` have a meaning without the data.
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
        words += {*re.findall(_whole(words), text, re.IGNORECASE)} - syntax
        bare = [name for name in words if not _is_plain(name) and _BARE.fullmatch(name)]
        pattern = rf"(?<![\w.])Q\(\s*({bars.STRING})\s*\)|{bars.STRING}|`([^`]*)`|({_whole(bare)})"
        self.safe = re.sub(r"[\r\n]", " ", re.sub(pattern, self._protect, text))

    def _protect(self, match: re.Match[str]) -> str:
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
        if (column := match_column(name, self.columns)) is None:
            raise unknown("column", name, self.columns)
        if column not in self.names:
            self.names.append(column)
            self.spellings.append(spelling)
        key = f"_column_{self.names.index(column)}_"
        if column != name:
            self.recased[key] = (name, column)
        return key

    def restore(self, code: str, words: Sequence[str]) -> str:
        """Replace each placeholder by its entry in `words`: the columns, or their spellings."""
        known = {f"_column_{i}_": word for i, word in enumerate(words)}
        return _PLACEHOLDER.sub(lambda match: known.get(match.group(), match.group()), code)

    def quoting_hint(self) -> None:
        """Raise if the formula holds, unquoted, a column whose name looks like an expression."""
        for name in self.columns:
            plain = _is_plain(name) or _BARE.fullmatch(name) or not name.strip("01 ")
            if not plain and re.search(_whole([name]), self.safe):
                raise needs_quotes(name)

    def parse(self) -> Formula:
        """Parse the text as a whole formula."""
        import patsy

        try:
            spell = functools.partial(self.restore, words=self.spellings)
            fixed, written = bars.cut(self.safe, spell)
            tree = algebra.tree_of(fixed)
            if len(tree.args) != 2:
                raise CasanovaError(
                    f"The formula {self.text!r} has no response. Write it as 'y ~ a + b'."
                )
            if tree.args[0].type != "PYTHON_EXPR":
                raise self._not_one_response(tree.args[0])
            limits.check_terms(algebra.most_terms(tree.args[1]), exact=False)
            description = patsy.ModelDesc.from_formula(tree)
            response = self.variable(description.lhs_termlist[0].factors[0].code)
            variable = functools.cache(self.variable)
            terms = [
                tuple(variable(factor.code) for factor in term.factors)
                for term in description.rhs_termlist
            ]
            limits.check_terms(len(terms) - (() in terms))
            lost = tuple(dict.fromkeys(self.lost(tree, terms)))
            random = self.random(written, response)
        except CasanovaError:
            self.quoting_hint()
            raise
        except RecursionError:
            raise CasanovaError(
                "The formula is too long to read. Put its terms in brackets, a hundred at a time."
            ) from None
        except (patsy.PatsyError, TokenError, SyntaxError, ValueError, AssertionError) as error:
            self.quoting_hint()
            reason = self.restore(getattr(error, "message", None) or str(error), self.spellings)
            raise CasanovaError(f"Cannot read the formula {self.text!r}: {reason}.") from None
        strata = None
        if any(bar.from_error for bar in written):
            strata = spell(" + ".join([fixed.strip(), *(bar.text for bar in written)]))
        kept = tuple(term for term in terms if term and not (len(term) == 1 and term[0].offset))
        offsets = tuple(term[0] for term in terms if term and term not in kept)
        for misplaced in (v for term in (*kept, *random, (response,)) for v in term if v.offset):
            raise CasanovaError(
                f"{misplaced.spelling} must be a term by itself, as in 'y ~ a + offset(x)'."
            )
        return Formula(
            text=self.text,
            response=response,
            terms=kept,
            intercept=() in terms,
            lost=lost,
            random=tuple(random),
            random_effects=tuple(tuple(sets) for sets in random.values()),
            fixed=spell(fixed).strip(),
            strata=strata,
            offsets=offsets,
        )

    def _not_one_response(self, left: Any) -> CasanovaError:
        """Build the error for a left side that is a sum, a difference or a ratio."""
        start = f"The left side of {self.text!r} must be one response."
        if any(node.type not in ("+", "PYTHON_EXPR") for node in algebra.nodes(left)):
            return CasanovaError(
                f"{start} Put arithmetic inside I(), as in 'I(after - before) ~ a'. For successes "
                "and failures, give the successes here, and the number tried as trials=."
            )
        names = [self.restore(code, self.names) for code in algebra.codes(left)]
        others = [c for c in self.columns if c not in names and re.search(_whole([c]), self.text)]
        return CasanovaError(
            f"{start} If these columns repeat one measurement, stack them to make the sheet long: "
            f"data.melt({others}, {names}, 'rep', 'y') in pandas, "
            f"or --stack rep y {shlex.join(names)} on the command line. If they are different "
            "traits, use analyze(). For their sum, write I(a + b). For successes and failures, "
            "give the successes here, and the number tried as trials=."
        )

    def expand(self, code: str) -> list[tuple[Variable, ...]]:
        """Expand code such as ``a * b`` into terms. The intercept is the empty term."""
        import patsy

        tree = algebra.tree_of(code)
        limits.check_terms(algebra.most_terms(tree.args[-1]), exact=False)
        return [
            tuple(self.variable(factor.code) for factor in term.factors)
            for term in patsy.ModelDesc.from_formula(tree).rhs_termlist
        ]

    def random(
        self, written: list[bars.Bar], response: Variable
    ) -> dict[tuple[Variable, ...], list[RandomEffects]]:
        """Return each distinct grouping to the right of a bar, with its sets of effects."""
        groupings: dict[frozenset[str], tuple[Variable, ...]] = {}
        found: dict[tuple[Variable, ...], list[RandomEffects]] = {}
        for bar in written:
            terms = self.expand(f"0 + {bar.grouping}")
            columns = [variable.column for term in terms for variable in term]
            if not terms or () in terms or None in columns or response.column in columns:
                raise CasanovaError(
                    f"Cannot use {self.restore(bar.grouping, self.spellings)!r} as a random term. "
                    "Name the columns that tell its units apart, as in (1 | block / variety). "
                    "They are taken as factors, whatever their type."
                )
            sets = self.effects(bar, response)
            for term in terms:
                distinct = {variable.code: variable for variable in term}
                grouping = groupings.setdefault(frozenset(distinct), tuple(distinct.values()))
                found[grouping] = list(dict.fromkeys([*found.get(grouping, []), *sets]))
        return found

    def effects(self, bar: bars.Bar, response: Variable) -> list[RandomEffects]:
        """Read the left of a bar. A double bar makes a separate set of each term, as in lme4."""
        if bar.effects == "1":
            return [RandomEffects(intercept=True)]
        terms = self.expand(bar.effects) if bar.effects else []
        slopes = tuple(term for term in terms if term)
        if not terms or any(v.offset or v.code == response.code for term in slopes for v in term):
            raise CasanovaError(
                f"Cannot use {self.restore(bar.text, self.spellings)!r}. To the left of the bar "
                "write 1 for a random intercept, and any predictors whose effects vary between "
                "the units, as in (1 + day | subject)."
            )
        # A power written without I() would silently be no slope at all.
        for note, variable in self.lost(algebra.tree_of(bar.effects), terms):
            if variable is None:
                raise CasanovaError(note)
        if not bar.independent:
            return [RandomEffects(intercept=() in terms, terms=slopes)]
        return [RandomEffects(intercept=not term, terms=(term,) if term else ()) for term in terms]

    def lost(
        self, tree: Any, terms: list[tuple[Variable, ...]]
    ) -> Iterator[tuple[str, Variable | None]]:
        """Describe what was written as arithmetic, and so changed nothing."""
        for codes in algebra.removed_in_vain(tree):
            self.quoting_hint()
            self.check_removed(removed := [self.variable(code) for code in codes], terms)
            gone = ":".join(v.spelling for v in removed)
            note = f"Subtracting {gone} removes nothing, since no such term comes before it."
            yield f"{note} For a difference, write I(a - b).", None
        for codes, power, alone in algebra.collapsed(tree):
            variables = [self.variable(code) for code in codes]
            term = ":".join(v.spelling for v in variables)
            base = f"({' * '.join(v.spelling for v in variables)})" if len(codes) > 1 else term
            note = f"The formula crosses {term} with itself, which gives only {term}."
            yield f"{note} For a power, write I({base}**{power}).", None if alone else variables[0]

    def check_removed(self, removed: list[Variable], terms: list[tuple[Variable, ...]]) -> None:
        """Refuse ``C(a) * b - a:b``, in which patsy would silently keep the interaction."""
        for term in terms:
            if {v.code for v in term} == {v.code for v in removed} and {*term} != {*removed}:
                gone, kept = (":".join(v.spelling for v in each) for each in (removed, term))
                raise CasanovaError(
                    f"Subtracting {gone} removes nothing. Spell it as it was added: {kept}."
                )

    def variable(self, code: str) -> Variable:
        """Read the code of one variable, such as ``C(a, Sum)`` or ``np.log(x)``."""
        spelling = self.restore(code, self.spellings)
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
        for power in (n for n in ast.walk(node) if isinstance(n, ast.BinOp)):
            # On a column of integers, Python would compute this without complaint.
            if isinstance(power.op, ast.BitXor) and re.match(
                r"[-(]*[\d.]+(?![\d.]| [<>=!])", ast.unparse(power.right)
            ):
                raise CasanovaError(
                    f"In a formula, which is Python, ^ is not a power. Write "
                    f"{spelling.replace('^', '**')}."
                )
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
        name = self.restore(ast.unparse(node), self.names)
        columns = self._mark_columns(operands)
        if not columns:
            raise self._unknown_column(name)
        quoted = _PLACEHOLDER.findall(" ".join(options.values()))
        return Variable(
            name,
            spelling,
            ast.unparse(node),
            columns,
            categorical,
            options.get("contrast"),
            options.get("levels"),
            tuple((key, self.restore(key, self.names)) for key in quoted),
            recased,
            offset,
        )

    def _unknown_column(self, text: str) -> CasanovaError:
        if text == ".":
            return CasanovaError("A dot does not stand for the other columns. Name each of them.")
        inner = re.findall(r"\(([^(),]+)", text)
        return unknown("column", inner[-1].strip() if inner else text, self.columns)

    def _recase(self, operands: list[ast.Name], local: set[str]) -> tuple[tuple[str, str], ...]:
        """Match apart from case the names that mean nothing else, or all if none is a column."""
        for spared in (self.taken, frozenset()):
            for node in operands:
                known = node.id in spared or node.id in local or node.id in self.columns
                if not known and match_column(node.id, self.columns):
                    node.id = self._placeholder(node.id, node.id)
            if any(self.restore(node.id, self.names) in self.columns for node in operands):
                break
        return tuple(dict.fromkeys(self.recased[n.id] for n in operands if n.id in self.recased))

    def _mark_columns(self, operands: list[ast.Name]) -> tuple[tuple[str, str], ...]:
        """Give each column an identifier of its own."""
        found = {}
        for node in operands:
            if (name := self.restore(node.id, self.names)) in self.columns:
                node.id = f"_data_{self.columns.index(name)}_"
                found[node.id] = name
        return tuple(found.items())


def check_text(text: object) -> None:
    """Refuse a formula that is not a string, as when the arguments are swapped."""
    if not isinstance(text, str):
        raise CasanovaError(
            f"The formula must be a string such as 'y ~ a + b', not {type(text).__name__}. "
            "It comes first, and the data second."
        )


def parse(text: str, columns: Sequence[str]) -> Formula:
    """Parse a formula, given the names of the data's columns."""
    check_text(text)
    return _parse(text, tuple(columns), defined(re.findall(r"\w+", text)))


@functools.lru_cache(maxsize=64)
def _parse(text: str, columns: tuple[str, ...], taken: frozenset[str]) -> Formula:
    return Parser(text, columns, taken).parse()
