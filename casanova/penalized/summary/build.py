"""Put the page and the record of a summary together."""

from dataclasses import replace
from typing import Any

from casanova.inference.means import is_descending
from casanova.inference.scale import Scale
from casanova.inference.terms import anova_table, term_pvalues
from casanova.penalized.comparisons import METHODS
from casanova.penalized.doubts import ABOUT_GROUPS
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.side_by_side import SideBySide, checked
from casanova.penalized.studies.probabilities import quick_posterior
from casanova.penalized.summary import findings, tables
from casanova.penalized.summary.evidence import Evidence
from casanova.penalized.summary.factor import FactorTables
from casanova.penalized.summary.interactions import WithinGroups, shown_interactions
from casanova.report.summary import Panel, Summary
from casanova.report.wrapping import in_words
from casanova.results.interactions import interaction_panels
from casanova.results.marks import Marking
from casanova.results.panels import data_notes, doubts_panel, facts_panel
from casanova.results.random_terms import variance_panels
from casanova.results.roles import blocking_factors
from casanova.results.statistics import FitStatistics


def _dropped_note(labelled: LabelledFit, merging: list[Evidence]) -> list[str]:
    """Name the factors and the other terms that the fit dropped."""
    dropped = [evidence for evidence in merging if evidence.grouping.dropped]
    names, gone = [evidence.name for evidence in dropped], {evidence.f for evidence in dropped}
    names += [term.name for term in labelled.vanished() if not gone & set(term.variables)]
    note = f"Dropped from the model: {', '.join(names)}."
    if disputed := [evidence.name for evidence in dropped if evidence.contradiction]:
        note += f" The tests speak against dropping {in_words(disputed)}."
    return [note] * bool(names)


def _notes(labelled: LabelledFit, factors: list[FactorTables], alpha: float) -> list[str]:
    merging = [own.evidence for own in factors if own.evidence.merging]
    notes = [*labelled.notes, *data_notes(labelled.design), *_dropped_note(labelled, merging)]
    notes += labelled.criterion.notes(labelled.tuned)
    tested = any(own.tests and own.listed for own in factors)
    meaning = f"; levels that share a test's letter do not differ at {alpha:g}" * tested
    notes.append(f"Means are the full model's{meaning}.")
    notes += filter(None, [Scale.of(labelled.full).note])
    if merging:
        notes.append(
            "Merged levels are not proven equal, and separated levels are not proven different."
        )
    if merging and merging[0].posterior is None:
        notes.append("posterior() gives the probability of these groups.")
    return list(dict.fromkeys(notes))


def summarise(
    results: FitStatistics, labelled: LabelledFit, alpha: float, methods: Any, order: str
) -> Summary:
    """Build the summary."""
    full, space, descending = labelled.full, labelled.space, is_descending(order)
    # A fit along the penalty's path has the most probable groups beside it.
    default = ["posterior"] * (labelled.criterion.needs_path and bool(space.merging)) + [*METHODS]
    methods = checked(methods, default)
    tests = anova_table(full, 2, effect_sizes=False)
    labelled.pvalues.update(term_pvalues(labelled.design, tests))
    posterior = quick_posterior(labelled) if space.merging else None
    factors = [
        FactorTables(Evidence(SideBySide(labelled, f, descending), alpha, posterior), methods)
        for f in range(len(labelled.groupings))
    ]
    blocks = blocking_factors(labelled.design)
    shown = [factors[f] for f in sorted(space.factors, key=lambda f: f in blocks)]
    kept = [factors[f].evidence for f in sorted(space.options.unpenalized)]
    within = [
        WithinGroups(labelled, t, alpha, descending) for t in shown_interactions(labelled, alpha)
    ]
    opening = [
        *(findings.factor_finding(own.evidence) for own in shown),
        *(own.finding() for own in within),
        *findings.interaction_effects(labelled),
        *findings.covariate_findings(labelled, alpha),
    ]
    # A doubt about a factor's groups is printed under that factor's table.
    doubted = doubts_panel([doubt for doubt in results._doubts if doubt.name not in ABOUT_GROUPS])
    title = f"Penalized ANOVA: {results.formula}"
    outdone = any(own.evidence.rival for own in shown)
    facts = facts_panel(title, tables.facts(results, labelled, outdone))
    anova, variances = tables.anova(labelled, tests), variance_panels(labelled.model)
    effects = [tables.slopes(labelled), tables.largest_interactions(labelled)]
    notes = Panel("Notes", notes=_notes(labelled, shown, alpha))
    page = [
        Panel(title, notes=opening),
        doubted,
        anova,
        *(panel for own in shown for panel in own.page()),
        *(own.panel() for own in within),
        *(panel for panel in effects if panel.columns),
        *variances,
        replace(facts, title="The fit"),
        Panel("Other factors", notes=list(map(findings.kept_whole, kept))),
        notes,
        *(panel for own in shown for panel in own.appendix()),
    ]
    record = [
        facts,
        anova,
        *variances,
        *(panel for own in factors for panel in own.record()),
        *interaction_panels(full, tests, Marking(alpha=alpha, order=order)),
        *effects,
        tables.other_criteria(labelled),
        notes,
        Panel("Findings", notes=opening),
        doubted,
    ]
    return Summary(page, record, labelled.design.source_file)
