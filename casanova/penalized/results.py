"""The results of a penalized ANOVA."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from casanova.arrays import Floats, Ints
from casanova.classical.model import results_of
from casanova.classical.results import ANOVAResults
from casanova.design.doubt import Doubt
from casanova.exceptions import check_choice, check_fraction, known_options, listing, warn
from casanova.inference import ranking as rankings
from casanova.inference.functions import explain_missing
from casanova.inference.layout import MeansLayout
from casanova.penalized import comparisons, doubts, plots, side_by_side
from casanova.penalized.groups.grouping import Grouping, collapse, recode
from casanova.penalized.labelled import LabelledFit
from casanova.penalized.paper_table import paper_table
from casanova.penalized.penalty.weights import check_size
from casanova.penalized.studies import probabilities, split_sample, stability
from casanova.penalized.summary.build import summarise
from casanova.report.summary import Summary
from casanova.results.plots import plot_diagnostics, plot_field
from casanova.results.statistics import FitStatistics

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CAVEAT = (
    "The groups were chosen from these data. The p-values ignore that selection, so they are "
    "optimistic."
)


class PenalizedANOVAResults(FitStatistics):
    """A fitted penalized ANOVA, with statsmodels' attribute names.

    Attributes
    ----------
    criterion : str or None
        What chose the point; None if `t` or `lam` was given.
    converged : bool
        Whether the fit passed its optimality check.
    solver : str
        The solver that gave it, which is not the one asked for if that one failed the check.
    penalty : str
        The penalty, with ``"auto"`` resolved.
    adaptive : bool
        Whether the weights were adaptive, which a saturated model rules out.

    Examples
    --------
    >>> import casanova
    >>> barley = casanova.datasets.load("barley")
    >>> results = casanova.penalized_anova("yield ~ variety + location + C(year)", barley).fit()
    >>> results.groups["variety"]
    [['Manchuria', 'Peatland', 'Svansota', 'Velvet'], ['Trebi']]
    """

    def __init__(self, labelled: LabelledFit) -> None:
        tuned, tuning = labelled.tuned, labelled.tuning
        super().__init__(labelled.model, tuned.rank, tuned.deviance)
        self._labelled = labelled
        self.criterion = None if tuning.fixed else tuning.criterion
        self.converged, self.solver = tuned.converged, tuned.solver
        self.penalty, self.adaptive = labelled.space.options.penalty, labelled.objective.adaptive

    def _predictor(self) -> Floats:
        return self._labelled.values_at(self._design.rows.codes, self._design.rows.numerics)

    def _values_at(self, codes: list[Ints], numerics: Floats) -> Floats:
        values = self._labelled.values_at(codes, numerics)
        if np.isnan(values).any():
            explain_missing(self._labelled.full, "predictions", values)
        return values + self._design.shift

    def _find_doubts(self) -> list[Doubt]:
        labelled = self._labelled
        of_groups = [d for f in labelled.space.merging for d in doubts.about_groups(labelled, f)]
        return [*labelled.doubts, *super()._find_doubts(), *of_groups]

    def _criterion(self, name: str) -> float:
        # All the fits of one model share its dispersion, so a quasi family's can be compared too.
        return float(self._model.information(name, self._deviance, self._rank))

    def _grouping(self, factor: Any) -> Grouping:
        return self._labelled.groupings[self._design.find_factor(factor)]

    def _require_dense(self, purpose: str, instead: str) -> None:
        """Refuse a `purpose` that needs the penalty's path, if the model is too large for that."""
        check_size(self._labelled.space, f"{purpose} needs the path too; use {instead} instead.")

    def _bound(self, name: str) -> float | None:
        tuned, given = self._labelled.tuned, getattr(self._labelled.tuning, name)
        return tuned.bounds().get(name) if given is None else float(given)

    @property
    def t(self) -> float:
        """The bound on the penalty.

        It is NaN after ``"posterior"``. After ``"pbic"`` it is where the search for groups began.
        """
        return np.nan if (t := self._bound("t")) is None else t

    @property
    def t2(self) -> float | None:
        """The bound on the interaction differences, if they have their own."""
        return self._bound("t2")

    @property
    def lam(self) -> float:
        """The multiplier of the penalty in ``RSS / 2 + lam * P`` that gives the same fit as `t`."""
        tuned, given = self._labelled.tuned, self._labelled.tuning.lam
        if given is not None or tuned.path is None:
            return np.nan if given is None else float(given)
        return float(tuned.path.trace.lam[tuned.point] * tuned.path.shares[0])

    @property
    def groups(self) -> dict[str, list[list[Any]]]:
        """Each factor's groups of levels, in ascending order of effect; one if it was dropped.

        A nested factor whose labels repeat under its parents has tuples for levels.
        """
        return {grouping.factor.name: grouping.lists() for grouping in self._labelled.groupings}

    @property
    def selected_factors(self) -> list[str]:
        """The factors with more than one group; for a nested one, within some parent."""
        return [g.factor.name for g in self._labelled.groupings if not g.dropped]

    @property
    def effects(self) -> dict[str, pd.Series]:
        """Each term's sum-to-zero effects, with covariates at their mean, or its slope."""
        return {term.name: self._labelled.effects(term) for term in self._design.terms}

    @property
    def interactions(self) -> pd.DataFrame:
        """The non-zero interaction effects, largest first: ``term``, ``cell``, ``effect``."""
        return self._labelled.interactions().drop(columns="label")

    @property
    def params(self) -> pd.Series:
        """The penalized coefficients, coded and labelled as statsmodels would."""
        return self._labelled.params()

    @cached_property
    def path(self) -> pd.DataFrame:
        """One row per point of the path, with `t` ascending.

        The columns are ``t``, ``lam``, ``df_model``, ``ssr`` (with a family, ``deviance``), the
        criteria, and ``groups_<factor>``.
        The points are the knots, or the grid if there is one. A saturated
        model also has ``score``, which its tuning minimises.
        """
        return self._labelled.path_table()

    @cached_property
    def ols(self) -> ANOVAResults:
        """The classical results of the full model."""
        return results_of(self._model)

    def refit(self) -> ANOVAResults:
        """Fit the collapsed model by least squares.

        Returns
        -------
        ANOVAResults
            With groups for levels, and without what was dropped. Its p-values ignore the
            selection, as its tables say; `validate` gives ones that hold.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
        >>> results.refit().means("design")["mean"].round(1).to_dict()
        {'1 + 2': 14.0, '3': 19.5, '4': 27.2}
        """
        labelled = self._labelled
        collapsed = collapse(self._design, labelled.groupings, labelled.vanished())
        return results_of(self._model.on(collapsed), CAVEAT)

    @known_options
    def anova_table(
        self, typ: int = 2, effect_sizes: bool = False, *, by: Any = None
    ) -> pd.DataFrame:
        """Return the full model's table, as `ANOVAResults.anova_table` does.

        Parameters
        ----------
        typ : {1, 2, 3}
        effect_sizes : bool
            Add eta², partial eta² and omega².
        by : str or list of str, optional
            Test the other factors within each level of this one.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> casanova.penalized_anova("cases ~ C(design)", kenton).fit().anova_table()["df"].tolist()
        [3.0, 15.0]
        """
        return self.ols.anova_table(typ, effect_sizes, by=by)

    @known_options
    def compare(
        self,
        factor: Any,
        alpha: float = 0.05,
        *,
        on: str = "means",
        family: str = "model",
    ) -> pd.DataFrame:
        """Show whether each pair of levels merged, beside its classical tests.

        Parameters
        ----------
        factor : str
        alpha : float
            The level at which a pair counts as different.
        on : {"means", "profile"}
            Test the difference of marginal means, or call two levels different if any of their
            main-effect and interaction differences is significant, as the GASH paper does.
        family : {"model", "factor"}
            For profiles, adjust over the differences of all penalized factors, as that paper
            does, or of this one. Means are always adjusted within the factor.

        Returns
        -------
        DataFrame
            ``level1``, ``level2``, ``diff``, ``merged``, ``p_tukey``, ``p_bonferroni``, ``p_bh``.
            Profiles have ``p_none`` in place of Tukey's, and each verdict in ``differ_...``.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
        >>> results.compare("design")["merged"].tolist()
        [True, False, False, False, False, False]
        """
        check_fraction("alpha", alpha)
        check_choice("on", on, ("means", "profile"))
        check_choice("family", family, ("model", "factor"))
        fit, grouping = self._labelled.full, self._grouping(factor)
        if on == "means":
            return comparisons.by_means(fit, grouping, alpha)
        self._require_dense('on="profile"', "posterior().pairwise()")
        return comparisons.by_profile(fit, grouping, self._labelled.space.options, alpha, family)

    @known_options
    def letters(
        self,
        factor: Any,
        alpha: float = 0.05,
        *,
        methods: Any = None,
        order: str = "ascending",
    ) -> pd.DataFrame:
        """Return each level's penalized group beside its Tukey, Bonferroni and BH letters.

        Parameters
        ----------
        factor : str
        alpha : float
            The error rate of the tests.
        methods : list of str, optional
            The criteria (such as ``"posterior"``, ``"bic"``) and the tests (any of
            `ANOVAResults.letters`, such as ``"groups"``) to show beside this fit's groups.
        order : {"ascending", "descending"}
            Whether "a" marks the lowest or the highest.

        Returns
        -------
        DataFrame
            Indexed by level, in `order`: ``n``, the full model's marginal ``mean``, the penalized
            ``effect``, this fit's group as ``penalized``, and then `methods`, which by default are
            ``tukey``, ``bonferroni`` and ``bh``.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
        >>> results.letters("design")["penalized"].to_dict()
        {2: 'a', 1: 'a', 3: 'b', 4: 'c'}
        """
        check_fraction("alpha", alpha)
        f = self._design.find_factor(factor)
        return side_by_side.letters(self._labelled, f, alpha, methods, order)

    @known_options
    def precision(
        self, term: Any, alpha: float = 0.05, *, by: Any = None, at: Any = None
    ) -> pd.Series:
        """Return the full model's CV, SED, LSD and HSD.

        Parameters
        ----------
        term, alpha, by, at
            As in `ANOVAResults.precision`.

        Returns
        -------
        Series

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
        >>> print(results.precision("design")["cv"].round(1))
        17.4
        """
        return self.ols.precision(term, alpha, by=by, at=at)

    @known_options
    def table(
        self,
        term: Any,
        adjust: str | None = None,
        by: Any = None,
        alpha: float = 0.05,
        *,
        at: Any = None,
        scale: str = "link",
        order: str = "ascending",
        decimals: int | None = None,
        slope: str | None = None,
        labels: Any = None,
    ) -> Summary:
        """Return the full model's means ± SE for a paper, with a letter for each group of this fit.

        Parameters
        ----------
        term, by, alpha, at, scale, order, decimals, slope, labels
            As in `ANOVAResults.table`.
        adjust : str, optional
            A test whose letters replace the groups. A two-way table, a table of slopes, and that
            of an unpenalized factor have Tukey's letters by default. The footnote says which a
            table has. Groups of whole profiles are no ranking, so they are numbered sets.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
        >>> results.table("design", order="descending").tables[0]["letters"].to_dict()
        {1: 'c', 2: 'c', 3: 'b', 4: 'a'}
        """
        return paper_table(
            self._labelled,
            MeansLayout(self._labelled.full, term, by, at, slope),
            self._design.find_factors(term),
            doubts=self._doubts,
            adjust=adjust,
            alpha=alpha,
            scale=scale,
            order=order,
            decimals=decimals,
            labels=labels,
        )

    @known_options
    def ranking(
        self,
        term: Any,
        top: int = 1,
        alpha: float = 0.05,
        order: str = "descending",
        *,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Rank the levels of a factor or a random term, and say how sure their places are.

        The ranking is that of the full model, whatever this fit merged.

        Parameters
        ----------
        term : str
            A fixed factor, several factors joined by ``:``, or a random term.
        top : int
            How many levels are to be picked.
        alpha : float
            The contenders miss the truly best level with this probability at most.
        order : {"descending", "ascending"}
            Whether the best level is the highest or the lowest.
        seed : int
            For the draws from which ``p_top`` is estimated.

        Returns
        -------
        DataFrame
            One row for each level, best first. With a family, values are on the link scale.

            - ``mean`` and ``se``: the marginal mean, without shrinkage.
            - ``predicted``: the mean shrunk towards the average. For a random term it is the
              overall mean plus the BLUP.
            - ``p_top``: the probability that the true mean is among the best `top`.
            - ``contender``: true unless the level is significantly worse than the best, by Hsu's
              multiple comparisons with the best.

        Notes
        -----
        ``predicted`` and ``p_top`` take the true means as a sample from a normal distribution,
        whose variance is estimated by REML. ``contender`` does not assume that.

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.penalized_anova("yield ~ variety + location + C(year)", barley).fit()
        >>> results.ranking("variety").index[0]
        'Trebi'
        """
        return rankings.ranking(self._labelled.full, self._model, term, top, alpha, order, seed)

    @known_options
    def heritability(self, term: Any) -> float:
        """Return Cullis's heritability of a random term.

        It is 1 less the mean variance of a difference of two BLUPs, over twice the term's
        variance. In a balanced trial it equals the usual heritability of a level's mean.

        Parameters
        ----------
        term : str
            A random term, such as ``"variety"`` for ``(1 | variety)``.

        References
        ----------
        Cullis, B. R., Smith, A. B. and Coombes, N. E. (2006). On the design of early generation
        variety trials with correlated data. JABES 11, 381-393.

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> formula = "yield ~ location + C(year) + (1 | variety)"
        >>> results = casanova.penalized_anova(formula, barley).fit()
        >>> round(results.heritability("variety"), 2)
        0.78
        """
        return rankings.heritability(self._model, term)

    def transform(self, data: Any) -> Any:
        """Recode each factor to its groups, for a later model or for keeping.

        Parameters
        ----------
        data : table
            Rows with the factors' columns. It is not changed.

        Returns
        -------
        table
            A copy in which merged levels share a label such as ``"A + B"``. A factor in which
            nothing merged is left as it is.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
        >>> results.transform(kenton)["design"].cat.categories.tolist()
        ['1 + 2', '3', '4']
        """
        merged = {g.factor.name for g in self._labelled.groupings if g.merged}
        for term in self._design.random:
            if shared := merged.intersection(term.columns):
                warn(
                    f"The recoded {listing(sorted(shared))} no longer tells the units of "
                    f"{term.spelling} apart. Keep the old column for that term, or use refit()."
                )
        return recode(self._labelled.groupings, data)

    @known_options
    def posterior(
        self, draws: int = 2000, seed: int = 0, *, progress: bool | None = None
    ) -> probabilities.Posterior:
        """Give every grouping of the levels its probability, whatever criterion tuned this fit.

        Where groupings are few, all are scored. Otherwise Markov chains sample them, with a
        warning if the chains disagree.

        Parameters
        ----------
        draws, seed : int
            For the chains, and for the intervals of differences.
        progress : bool, optional
            Whether to show a progress bar. By default it appears after two seconds.

        Returns
        -------
        Posterior

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit("posterior")
        >>> results.posterior().together["design"].round(1).loc[1].tolist()
        [1.0, 0.7, 0.2, 0.0]
        """
        return probabilities.posterior(self._labelled, draws, seed, progress)

    @known_options
    def stability(
        self,
        draws: int = 200,
        seed: int = 0,
        *,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> stability.Stability:
        """Repeat the whole tuned fit on resampled data, keeping the design.

        Each draw adds resampled residuals to the full model's fitted values. From summaries, the
        errors are drawn from a normal distribution. A model with a family, random terms,
        ``variance=`` or ``correlation=`` is drawn from as it was fitted, and its variances are
        estimated again in every draw.

        Parameters
        ----------
        draws, seed : int
        n_jobs : int
            The number of cores, or -1 for all. It does not change the answer.
        progress : bool, optional
            Whether to show a progress bar. By default it appears after two seconds.

        Returns
        -------
        Stability

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
        >>> results.stability(draws=20).selected.to_dict()
        {'design': 1.0}
        """
        self._require_dense("stability()", "posterior()")
        labelled = self._labelled
        return stability.bootstrap(
            labelled.tuned, labelled.groupings, labelled.tuning, draws, seed, n_jobs, progress
        )

    @known_options
    def validate(self, fraction: float = 0.5, seed: int = 0) -> split_sample.Validation:
        """Choose the groups again on part of the rows, and test them on the rest.

        Parameters
        ----------
        fraction : float
            The share of each cell's rows that goes to training or, with random terms, of the
            largest units, such as blocks or subjects.
        seed : int
            Fix it beforehand: trying several spoils the p-values.

        Returns
        -------
        Validation

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
        >>> bool(results.validate().results.anova_table().loc["design", "PR(>F)"] < 0.05)
        True
        """
        self._require_dense("validate()", "posterior()")
        return split_sample.validate(
            self._labelled.objective, self._labelled.tuning, fraction, seed
        )

    @known_options
    def summary(
        self, alpha: float = 0.05, *, methods: Any = None, order: str = "ascending"
    ) -> Summary:
        """Return the findings, the ANOVA table, and each factor's groups beside the tests' letters.

        Under a significant interaction it also groups one factor within each level of the other.
        A factor with many levels shows its highest, and one that was kept whole gets one line.

        Parameters
        ----------
        alpha : float
            The error rate of the letters.
        methods : list of str, optional
            The criteria (such as ``"posterior"``, ``"bic"``) and the tests (any of
            `ANOVAResults.letters`, such as ``"groups"``) to show beside this fit's groups.
            The default is the posterior rule, Tukey, Bonferroni and BH.
        order : {"ascending", "descending"}
            Whether "a" marks the lowest or the highest.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
        >>> print(results.summary())
        Penalized ANOVA: cases ~ C(design)
        ...
        """
        check_fraction("alpha", alpha)
        return summarise(self, self._labelled, alpha, methods, order)

    @known_options
    def plot_groups(
        self,
        factor: Any = None,
        alpha: float = 0.05,
        *,
        methods: Any = None,
        scale: str = "link",
        labels: Any = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the levels in order of mean, with the penalized groups beside the classical ones.

        The means and their unadjusted intervals are the full model's. A bar joins the levels of
        a penalized group, or those that a test does not tell apart, and is dotted where it passes
        other levels.

        Parameters
        ----------
        factor : str, optional
            The default is a panel for each penalized factor or, with `ax`, the one with the most
            levels.
        alpha : float
            The error rate of the intervals and the tests.
        methods : list of str, optional
            The criteria (such as ``"posterior"``, ``"bic"``) and the tests (any of
            `ANOVAResults.letters`, such as ``"groups"``) to show beside this fit's groups.
        scale : {"link", "response"}
            As in `ANOVAResults.means`.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)", "T0": "None"}``.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure
            Its ``get_label()`` is a caption for it.

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.penalized_anova("yield ~ variety + location", barley).fit()
        >>> len(results.plot_groups().axes)
        2
        """
        return plots.plot_groups(self._labelled, factor, alpha, methods, scale, ax, labels)

    @known_options
    def plot_path(
        self, factor: Any = None, *, labels: Any = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the effects along `t`, from all merged to least squares, and mark the fit.

        Lines have the style of their group in the fit. With interactions, two main effects can
        meet before their levels merge. After ``"pbic"`` the marks are the refitted effects, which
        lie off the lines. A ``"posterior"`` fit has no `t`, so its marks stand at the right edge.

        Parameters
        ----------
        factor : str, optional
            A factor, or any term of the model. The default is a panel for each penalized factor
            or, with `ax`, the one with the most levels.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)", "T0": "None"}``.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure
            Its ``get_label()`` is a caption for it.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> figure = casanova.penalized_anova("cases ~ C(design)", kenton).fit().plot_path()
        """
        return plots.plot_path(self._labelled, factor, ax, labels)

    @known_options
    def plot_criterion(
        self, criterion: str | None = None, *, labels: Any = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot a criterion at the points of `path`, and mark its minimum and the fit.

        Points that may not be chosen, near interpolation in a saturated model, are left out.

        Parameters
        ----------
        criterion : {"bic", "aic", "gcv", "pbic", "cv", "fsr", "posterior"}, optional
            The default is the one that tuned the fit, or BIC for a given point. The last three
            exist only if they tuned it.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)", "T0": "None"}``.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Figure
            Its ``get_label()`` is a caption for it.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> figure = casanova.penalized_anova("cases ~ C(design)", kenton).fit().plot_criterion()
        """
        return plots.plot_criterion(self._labelled, criterion, ax, labels)

    @known_options
    def plot_interaction(
        self,
        term: Any = None,
        *,
        by: Any = None,
        letters: bool | str = False,
        alpha: float = 0.05,
        scale: str = "link",
        labels: Any = None,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Plot the cell means of two factors as markers, and those of the penalized fit as lines.

        Merged levels share a line or, along the axis, a shaded band. Levels with an order of their
        own keep it, and other levels are sorted by group. Markers and lines are adjusted for any
        other terms, as marginal means are. The bars are the full model's confidence intervals.

        Parameters
        ----------
        term : str, optional
            ``"a:b"`` puts ``a`` on the axis and draws a line for each level of ``b``. ``"a:b:c"``
            also gives each level of ``c`` a panel. The default is the first interaction, or else
            the first two factors.
        by : str, optional
            Another way to name the factor for the panels.
        letters : bool or "within"
            Whether to give one letter to the cells of a panel that have one mean in the penalized
            fit. ``"within"`` letters each level on the axis separately. These letters are not
            tests: for those, use ``ols.plot_interaction()``.
        alpha, scale
            As in `ANOVAResults.means`.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)", "T0": "None"}``.
        ax : matplotlib Axes or list of Axes, optional
            Where to draw, with one Axes for each panel. The caption is then their label.

        Returns
        -------
        matplotlib Figure
            Its ``get_label()`` is a caption for it.

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> results = casanova.penalized_anova("yield ~ location * C(year)", barley).fit()
        >>> figure = results.plot_interaction("location:year")
        """
        return plots.plot_interaction(
            self._labelled, term, ax, scale, alpha, by=by, letters=letters, labels=labels
        )

    @known_options
    def plot_diagnostics(self, factor: Any = None, *, labels: Any = None) -> "Figure":
        """Plot the residuals against fitted values, against normal quantiles, and by level.

        If the model is right, the residuals drawn are independent and have one variance: any
        random effects are subtracted, and weights, ``variance=`` and ``correlation=`` are allowed
        for. The vertical axis names the kind of residual.

        The residuals are those of the penalized fit, so they include any shrinkage. Use ``ols`` for
        those of the full model.

        Parameters
        ----------
        factor : str, optional
            The factor, or ``"a:b"`` for cells, of the third panel. The default is the one with
            the most levels.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)", "T0": "None"}``.

        Returns
        -------
        matplotlib Figure
            Its ``get_label()`` is a caption for it.

        Examples
        --------
        >>> import casanova
        >>> kenton = casanova.datasets.load("kenton")
        >>> results = casanova.penalized_anova("cases ~ C(design)", kenton).fit()
        >>> len(results.plot_diagnostics().axes)
        3
        """
        self._design.require_rows("plot_diagnostics")
        return plot_diagnostics(self._model, self._predictor(), factor, labels)

    @known_options
    def plot_field(
        self, row: str | None = None, col: str | None = None, *, by: Any = None, labels: Any = None
    ) -> "Figure":
        """Map the response, the fitted trend and the residuals over the plots of a field.

        The trend is what the model predicts for each plot beyond its fixed effects, from
        ``correlation=`` and the random terms. If the model has neither, the fitted values are
        mapped instead. The residuals are those of `plot_diagnostics`: patches among them are a
        trend that the model has missed. A plot without data is left blank.

        Parameters
        ----------
        row, col : str, optional
            The columns that give each plot's place. They need not be in the formula. The default
            is the two in ``correlation="ar1(row):ar1(col)"``.
        by : str or list of str, optional
            The columns that tell several fields apart. The fields are drawn side by side, with the
            same colours. The default is what follows the bar in ``correlation=``.
        labels : dict, optional
            Names to show for columns and levels, as in ``{"yield": "Yield (t/ha)", "T0": "None"}``.

        Returns
        -------
        matplotlib Figure
            Its ``get_label()`` is a caption for it.

        Examples
        --------
        >>> import casanova
        >>> oats = casanova.datasets.load("oats")
        >>> oats = oats.assign(row=oats.index // 12 + 1, col=oats.index % 12 + 1)
        >>> results = casanova.penalized_anova("yield ~ variety + (1 | block)", oats).fit()
        >>> figure = results.plot_field("row", "col")
        """
        self._design.require_rows("plot_field")
        return plot_field(self._model, self._predictor(), row=row, col=col, by=by, labels=labels)

    def __repr__(self) -> str:
        counts = ", ".join(f"{name} {len(groups)}" for name, groups in self.groups.items())
        return f"<PenalizedANOVAResults: {self.formula}; groups: {counts}>"
