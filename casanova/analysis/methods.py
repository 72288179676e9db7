"""The paragraph of a report that states the model, the tests and the software."""

import platform
import sys
from collections.abc import Collection, Sequence

from casanova.analysis.study import Study
from casanova.inference.scale import Scale
from casanova.report.display import DisplayNames
from casanova.report.wrapping import in_words

# A sentence names at most this many responses.
_MOST_NAMED = 12
# The options whose value of zero leaves a row out.
_CAN_BE_ZERO = ("weights", "freq_weights", "trials", "exposure")
# How to state each option that the model's description leaves out, given its column or its value.
_OPTIONS = {
    "weights": "Rows were weighted by their precision, from {}.",
    "freq_weights": "Each row stood for a number of equal rows, from {}.",
    "trials": "The number of trials was given by {}.",
    "offset": "The offset was {}.",
    "exposure": "The exposure was {}.",
}


def _responses(study: Study, responses: Sequence[str], names: DisplayNames) -> str:
    if len(responses) > _MOST_NAMED:
        return f"each of {len(responses):,} responses"
    shown = in_words(study.response_name(response, names) for response in responses)
    return f"each of {shown}" if responses[1:] else shown


def _model(study: Study, names: DisplayNames) -> list[str]:
    """Write the sentences on the model, the subsets, the formula and the weights or offsets."""
    fitted_by: dict[str, dict[str, None]] = {}
    for outcome, results in study.fitted():
        fitted_by.setdefault(results._model.describe().sentence, {})[outcome.response] = None
    sentences = [
        f"For {_responses(study, list(responses), names)}, we fitted {description}."
        for description, responses in fitted_by.items()
    ]
    if study.by:
        subsets = in_words(map(names.column, study.by))
        sentences.append(
            f"Each {'combination of ' * bool(study.by[1:])}{subsets} was analyzed separately."
        )
    outcome, results = study.fitted()[0]
    formula = results.formula
    if len(study.responses) > 1:
        formula = "response" + formula.removeprefix(outcome.response)
    sentences.append(f"The model formula was {formula}.")
    # A label may hide that a response was transformed.
    for response, design in study.designs.items():
        label = names.column(design.response, response)
        if design.transform is not None and label != design.response:
            sentences.append(f"{label} stands for {response}.")
    for option, wording in _OPTIONS.items():
        if option in study.options:
            given = study.options[option]
            sentences.append(wording.format("a separate list" if given is None else given))
    return sentences


def _tests(study: Study, headings: Collection[str], typ: int | str) -> list[str]:
    """Write the sentences on the tests. The `headings` of the ANOVA tables show which were used."""
    if "sum_sq" in headings:
        tests = "F tests"
    elif "deviance" in headings:
        tests = "F tests of the deviance" if "F" in headings else "likelihood-ratio tests"
    else:
        tests = "Wald F tests" if "F" in headings else "Wald chi-squared tests"
    sentences = [f"Terms were tested by type {typ} {tests}."]
    if (cov_type := study.options.get("cov_type", "nonrobust")) == "cluster":
        clusters = study.options.get("cov_kwds")
        kind = "cluster-robust covariance" + f", with clusters of {clusters}" * bool(clusters)
        sentences.append(f"All tests and standard errors used a {kind}.")
    elif cov_type != "nonrobust":
        kind = f"heteroscedasticity-consistent ({cov_type}) covariance"
        sentences.append(f"All tests and standard errors used a {kind}.")
    return sentences


def _means(study: Study, meanings: Sequence[str]) -> list[str]:
    """Write the sentences on how the means were estimated and compared."""
    if not meanings:
        return []
    held = any(results._design.covariates for _, results in study.fitted())
    transformed = {o.response for o, results in study.fitted() if Scale.can_undo(results._fit)}
    subject = (
        "Means" if len(transformed) == len(study.designs) else "Means of transformed responses"
    )
    back = "were averaged and compared on the transformed scale, before any back-transformation."
    return [
        "Means are estimated marginal means, which weight the levels of other factors equally"
        + " and hold covariates at their mean" * held
        + "; their standard errors come from the model.",
        *[f"{subject} {back}"] * bool(transformed),
        *meanings,
        *["No adjustment was made for the number of responses."] * (len(study.responses) > 1),
    ]


def methods_paragraph(
    study: Study,
    names: DisplayNames,
    headings: Collection[str],
    typ: int | str,
    meanings: Sequence[str],
) -> str:
    """Write the paragraph. `meanings` are the footnotes that explain the report's letters."""
    rows = []
    if any(results.n_dropped for _, results in study.fitted()):
        alone = ", and only from the fits that needed that value" * (len(study.responses) > 1)
        zero = ", or with no weight," * bool(study.options.keys() & _CAN_BE_ZERO)
        rows.append(f"Rows with a missing value{zero} were left out{alone}.")
    # The package imports this module, so it cannot be imported here in turn.
    version = sys.modules["casanova"].__version__
    software = f"We used casanova {version} with Python {platform.python_version()}."
    tests = _tests(study, headings, typ) if headings else []
    return " ".join([*_model(study, names), *rows, *tests, *_means(study, meanings), software])
