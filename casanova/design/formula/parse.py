"""Parse a formula into terms, with patsy doing the algebra. Nothing is evaluated here."""

import functools
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from tokenize import TokenError
from typing import Any

from casanova.design import limits
from casanova.design.formula import algebra, bars
from casanova.design.formula.names import defined
from casanova.design.formula.reader import Variable, VariableReader, whole_names
from casanova.exceptions import CasanovaError


@dataclass(frozen=True)
class WrittenEffects:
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
    ineffective : tuple of (str, Variable or None)
        A warning for each written term that had no effect. A warning that comes with a variable
        applies only if that variable is numeric, since crossing a factor with itself is harmless.
    random : tuple of tuples of Variable
        The distinct groupings to the right of the bars.
    random_effects : tuple of tuples of WrittenEffects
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
    ineffective: tuple[tuple[str, Variable | None], ...] = ()
    random: tuple[tuple[Variable, ...], ...] = ()
    random_effects: tuple[tuple[WrittenEffects, ...], ...] = ()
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
    def columns_on_right(self) -> list[str]:
        """The columns that the right side of the formula reads."""
        groupings = (variable for term in self.random for variable in term)
        variables = (*self.predictors, *groupings, *self.slopes, *self.offsets)
        return list(dict.fromkeys(name for v in variables for _, name in v.columns))

    @property
    def columns(self) -> list[str]:
        """The columns that the formula reads, starting with those of the response."""
        on_left = [name for _, name in self.response.columns]
        return list(dict.fromkeys([*on_left, *self.columns_on_right]))


def quote(name: str) -> str:
    """Spell a column so that a formula reads it as one name."""
    return name if name.isidentifier() else f"Q({name!r})"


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


@functools.lru_cache(maxsize=256)
def _parse(text: str, columns: tuple[str, ...], taken: frozenset[str]) -> Formula:
    """Do the work of `parse`. `taken` holds the words that name functions or variables."""
    import patsy

    reader = VariableReader(text, columns, taken)
    try:
        fixed, written = bars.cut(reader.safe, reader.as_written)
        tree = algebra.tree_of(fixed)
        if len(tree.args) != 2:
            raise CasanovaError(
                f"The formula {reader.text!r} has no response. Write it as 'y ~ a + b'."
            )
        if tree.args[0].type != "PYTHON_EXPR":
            raise _not_one_response(reader, tree.args[0])
        limits.check_terms(algebra.most_terms(tree.args[1]), exact=False)
        description = patsy.ModelDesc.from_formula(tree)
        response = reader.variable(description.lhs_termlist[0].factors[0].code)
        variable = functools.cache(reader.variable)
        terms = [
            tuple(variable(factor.code) for factor in term.factors)
            for term in description.rhs_termlist
        ]
        limits.check_terms(len(terms) - (() in terms))
        ineffective = tuple(dict.fromkeys(_ineffective(reader, tree, terms)))
        random = _random_terms(reader, written, response)
    except CasanovaError:
        reader.refuse_unquoted()
        raise
    except RecursionError:
        raise CasanovaError(
            "The formula is too long to read. Put its terms in brackets, a hundred at a time."
        ) from None
    except (patsy.PatsyError, TokenError, SyntaxError, ValueError, AssertionError) as error:
        reader.refuse_unquoted()
        reason = reader.as_written(getattr(error, "message", None) or str(error))
        raise CasanovaError(f"Cannot read the formula {reader.text!r}: {reason}.") from None
    strata = None
    if any(bar.from_error for bar in written):
        strata = reader.as_written(" + ".join([fixed.strip(), *(bar.text for bar in written)]))
    kept = tuple(term for term in terms if term and not (len(term) == 1 and term[0].offset))
    offsets = tuple(term[0] for term in terms if term and term not in kept)
    for misplaced in (v for term in (*kept, *random, (response,)) for v in term if v.offset):
        raise CasanovaError(
            f"{misplaced.spelling} must be a term by itself, as in 'y ~ a + offset(x)'."
        )
    return Formula(
        text=reader.text,
        response=response,
        terms=kept,
        intercept=() in terms,
        ineffective=ineffective,
        random=tuple(random),
        random_effects=tuple(tuple(sets) for sets in random.values()),
        fixed=reader.as_written(fixed).strip(),
        strata=strata,
        offsets=offsets,
    )


def _not_one_response(reader: VariableReader, left: Any) -> CasanovaError:
    """Build the error for a left side that is a sum, a difference or a ratio."""
    start = f"The left side of {reader.text!r} must be one response."
    if any(node.type not in ("+", "PYTHON_EXPR") for node in algebra.nodes(left)):
        return CasanovaError(
            f"{start} Put arithmetic inside I(), as in 'I(after - before) ~ a'. For successes "
            "and failures, give the successes here, and the number tried as trials=."
        )
    names = [reader.with_columns(code) for code in algebra.codes(left)]
    others = [
        c for c in reader.columns if c not in names and re.search(whole_names([c]), reader.text)
    ]
    return CasanovaError(
        f"{start} If these columns repeat one measurement, stack them to make the sheet long: "
        f"data.melt({others}, {names}, 'rep', 'y') in pandas, "
        f"or --stack rep y {shlex.join(names)} on the command line. If they are different "
        "traits, use analyze(). For their sum, write I(a + b). For successes and failures, "
        "give the successes here, and the number tried as trials=."
    )


def _expand(reader: VariableReader, code: str) -> list[tuple[Variable, ...]]:
    """Expand code such as ``a * b`` into terms. The intercept is the empty term."""
    import patsy

    tree = algebra.tree_of(code)
    limits.check_terms(algebra.most_terms(tree.args[-1]), exact=False)
    return [
        tuple(reader.variable(factor.code) for factor in term.factors)
        for term in patsy.ModelDesc.from_formula(tree).rhs_termlist
    ]


def _random_terms(
    reader: VariableReader, written: list[bars.Bar], response: Variable
) -> dict[tuple[Variable, ...], list[WrittenEffects]]:
    """Return each distinct grouping to the right of a bar, with its sets of effects."""
    groupings: dict[frozenset[str], tuple[Variable, ...]] = {}
    found: dict[tuple[Variable, ...], list[WrittenEffects]] = {}
    for bar in written:
        terms = _expand(reader, f"0 + {bar.grouping}")
        columns = [variable.column for term in terms for variable in term]
        if not terms or () in terms or None in columns or response.column in columns:
            raise CasanovaError(
                f"Cannot use {reader.as_written(bar.grouping)!r} as a random term. "
                "Name the columns that tell its units apart, as in (1 | block / variety). "
                "They are taken as factors, whatever their type."
            )
        sets = _effects(reader, bar, response)
        for term in terms:
            distinct = {variable.code: variable for variable in term}
            grouping = groupings.setdefault(frozenset(distinct), tuple(distinct.values()))
            found[grouping] = list(dict.fromkeys([*found.get(grouping, []), *sets]))
    return found


def _effects(reader: VariableReader, bar: bars.Bar, response: Variable) -> list[WrittenEffects]:
    """Read the left of a bar. A double bar makes a separate set of each term, as in lme4."""
    if bar.effects == "1":
        return [WrittenEffects(intercept=True)]
    terms = _expand(reader, bar.effects) if bar.effects else []
    slopes = tuple(term for term in terms if term)
    if not terms or any(v.offset or v.code == response.code for term in slopes for v in term):
        raise CasanovaError(
            f"Cannot use {reader.as_written(bar.text)!r}. To the left of the bar "
            "write 1 for a random intercept, and any predictors whose effects vary between "
            "the units, as in (1 + day | subject)."
        )
    # A power written without I() would silently be no slope at all.
    for note, variable in _ineffective(reader, algebra.tree_of(bar.effects), terms):
        if variable is None:
            raise CasanovaError(note)
    if not bar.independent:
        return [WrittenEffects(intercept=() in terms, terms=slopes)]
    return [WrittenEffects(intercept=not term, terms=(term,) if term else ()) for term in terms]


def _ineffective(
    reader: VariableReader, tree: Any, terms: list[tuple[Variable, ...]]
) -> Iterator[tuple[str, Variable | None]]:
    """Describe arithmetic, such as ``x**2`` or ``a - b``, that has no effect in a formula."""
    for codes in algebra.removed_in_vain(tree):
        reader.refuse_unquoted()
        _check_removed(removed := [reader.variable(code) for code in codes], terms)
        gone = ":".join(v.spelling for v in removed)
        note = f"Subtracting {gone} removes nothing, since no such term comes before it."
        yield f"{note} For a difference, write I(a - b).", None
    for codes, power, alone in algebra.collapsed(tree):
        variables = [reader.variable(code) for code in codes]
        term = ":".join(v.spelling for v in variables)
        base = f"({' * '.join(v.spelling for v in variables)})" if len(codes) > 1 else term
        note = f"The formula crosses {term} with itself, which gives only {term}."
        yield f"{note} For a power, write I({base}**{power}).", None if alone else variables[0]


def _check_removed(removed: list[Variable], terms: list[tuple[Variable, ...]]) -> None:
    """Refuse ``C(a) * b - a:b``, in which patsy would silently keep the interaction."""
    for term in terms:
        if {v.code for v in term} == {v.code for v in removed} and {*term} != {*removed}:
            gone, kept = (":".join(v.spelling for v in each) for each in (removed, term))
            raise CasanovaError(
                f"Subtracting {gone} removes nothing. Spell it as it was added: {kept}."
            )
