"""The penalized ANOVA model."""

from typing import Any, NoReturn

from casanova.design import build
from casanova.design.design import Design
from casanova.exceptions import NotAvailable, known_options, refusing, unknown
from casanova.models.kinds import model_for
from casanova.penalized.fitting import fit_model
from casanova.penalized.penalty.effects import EffectSpace
from casanova.penalized.penalty.options import penalty_options
from casanova.penalized.results import PenalizedANOVAResults
from casanova.penalized.tuning.tune import tuning_options

NO_ROBUST_COVARIANCE = (
    "The penalized fit has no robust covariance. Use anova(...).fit(cov_type=...) for tests; "
    "here, give variance= or weights= for unequal variances, or (1 | unit) for clusters."
)


class PenalizedANOVA:
    """An ANOVA whose penalty drops factors and merges levels: CAS-ANOVA and GASH-ANOVA.

    Build one with `from_formula`, which is also ``casanova.penalized_anova``, or with
    `from_summary`.

    Notes
    -----
    The fit minimises ``RSS / 2 + lam * P``, or equally RSS subject to ``P <= t``. `P` adds, over
    every pair of levels of a factor, a weight times the largest absolute difference between their
    main and interaction effects.

    References
    ----------
    Bondell and Reich (2009), Simultaneous factor selection and collapsing levels in ANOVA,
    *Biometrics* 65, 169-177.

    Post and Bondell, Factor selection and structural identification in the interaction ANOVA
    model, *Biometrics*.

    Examples
    --------
    >>> import casanova
    >>> barley = casanova.datasets.load("barley")
    >>> model = casanova.PenalizedANOVA.from_formula("yield ~ variety + location * C(year)", barley)
    >>> model.fit().df_model
    10.0
    """

    def __init__(self, design: Design, **options: Any) -> None:
        self._space = EffectSpace(design, penalty_options(design, **options))

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._space.design.formula

    @classmethod
    @known_options
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        penalty: str = "auto",
        adaptive: bool = True,
        coding: str = "effect",
        ordinal: Any = (),
        unpenalized: Any = (),
        interaction_bound: str | None = None,
        penalize_covariates: bool = False,
        adjacency: Any = None,
        weights: Any = None,
        missing: str = "drop",
        family: Any = "gaussian",
        trials: Any = None,
        offset: Any = None,
        exposure: Any = None,
        freq_weights: Any = None,
        variance: Any = None,
        correlation: str | None = None,
        nugget: bool = False,
    ) -> "PenalizedANOVA":
        """Build the model from rows.

        Parameters
        ----------
        formula : str
            A patsy formula, with any random terms as in ``(1 | block / variety)``. It is run
            as Python code, so it must come from someone you trust.
        data : table
            A pandas, Polars, PyArrow, DuckDB or Dask table, or a dict of arrays.
        penalty : {"auto", "cas", "gash", "naive", "interaction"}
            ``"auto"`` is GASH if a penalized factor is in an interaction, and CAS if not.
            ``"naive"`` penalizes each main and interaction difference on its own, and
            ``"interaction"`` only the latter.
        adaptive : bool
            Divide each weight by the least-squares size of its differences.
        coding : {"effect", "reference"}
            How the differences are formed with interactions. ``"reference"`` is the GASH paper's,
            and depends on which level comes first.
        ordinal : str or list of str
            Factors in which only successive levels may merge.
        unpenalized : str or list of str
            Factors kept whole, such as blocks, along with any that they are nested in.
        interaction_bound : {None, "shared", "separate"}
            Add each interaction difference to GASH as a term of its own, under the bound `t` or
            under a second one, `t2`.
        penalize_covariates : bool
            Give each covariate an L1 term, so that it can be dropped.
        adjacency : dict, optional
            ``{factor: [(level, level), ...]}``: the neighbours, such as regions on a map. Every
            group is then connected, and a level without a neighbour stays alone.
        weights : str or array, optional
            Precision weights, or the column that holds them.
        missing : {"drop", "raise"}
            What to do with a row that lacks a value. Dropped rows are reported.
        family, trials, offset, exposure, freq_weights
            As in `anova`. With a family, the deviance takes the place of the RSS.
        variance, correlation, nugget
            Unequal variances and correlated residuals, as in `anova`. They are estimated in the
            full model, and then held fixed while the levels are grouped.

        Returns
        -------
        PenalizedANOVA

        Examples
        --------
        >>> import casanova
        >>> barley = casanova.datasets.load("barley")
        >>> formula = "yield ~ variety + location"
        >>> casanova.penalized_anova(formula, barley, unpenalized="location").fit()
        <PenalizedANOVAResults: yield ~ variety + location; groups: variety 2, location 6>
        """
        response = {"family": family, "trials": trials, "freq_weights": freq_weights}
        response |= {"offset": offset, "exposure": exposure}
        response |= {"variance": variance, "correlation": correlation, "nugget": nugget}
        return cls(
            build.from_rows(formula, data, weights, missing, **response),
            penalty=penalty,
            adaptive=adaptive,
            coding=coding,
            ordinal=ordinal,
            unpenalized=unpenalized,
            interaction_bound=interaction_bound,
            penalize_covariates=penalize_covariates,
            adjacency=adjacency,
        )

    @classmethod
    def from_summary(
        cls, formula: str, table: Any, *, n: str, sd: str, variance: Any = None, **options: Any
    ) -> "PenalizedANOVA":
        """Build the model from each cell's count, mean and standard deviation.

        Parameters
        ----------
        formula : str
            Its response is the column of means.
        table : table
            One row per cell.
        n, sd : str
            The columns of counts and of sample standard deviations (divisor n - 1).
        variance : str, optional
            A factor, or ``"a:b"`` for cells, whose levels each have their own residual variance.
        **options
            Those of `from_formula`, from ``penalty`` to ``adjacency``.

        Returns
        -------
        PenalizedANOVA

        Examples
        --------
        >>> import casanova
        >>> table = casanova.datasets.load("eysenck_summary")
        >>> formula = "mean ~ age * process"
        >>> model = casanova.PenalizedANOVA.from_summary(formula, table, n="n", sd="sd")
        >>> model.fit().groups["process"]
        [['Counting', 'Rhyming'], ['Adjective'], ['Imagery', 'Intentional']]
        """
        for name in options.keys() - (known := penalty_options.__kwdefaults__ or {}).keys():
            raise unknown("option", name, [*known, "variance"])
        return cls(build.from_summary(formula, table, n, sd, variance), **options)

    @refusing(cov_type=NO_ROBUST_COVARIANCE)
    @known_options
    def fit(
        self,
        criterion: str = "bic",
        *,
        t: float | None = None,
        lam: float | None = None,
        grid: Any = None,
        solver: str = "auto",
        seed: int = 0,
        t2: float | None = None,
        folds: int | str = 10,
        one_se: bool = False,
        rate: float = 0.05,
        df_method: str | None = None,
    ) -> PenalizedANOVAResults:
        """Tune and fit the model, which stays unchanged.

        Parameters
        ----------
        criterion : {"bic", "posterior", "aic", "gcv", "cv", "fsr", "pbic"}
            BIC is the papers' rule. ``"posterior"`` gives the most probable groups, with their
            least-squares effects; it finds the true groups most often, and takes the largest
            models. ``"cv"`` is cross-validation, ``"fsr"`` the false selection rate, for
            replicated, non-adaptive CAS, and ``"pbic"`` the partition BIC.
        t, lam : float, optional
            Fit this one point instead. ``t=0`` merges everything; ``lam=0`` is least squares.
        grid : int or array, optional
            A number of equally spaced values of `t`, to which the best point between them is
            added; or the only values of `t` to consider.
        solver : {"auto", "ecos", "clarabel"}
            The exact path, or a conic solver on a grid, which is far slower.
        seed : int
            For the folds of ``"cv"`` and the splits of ``"fsr"``.
        t2 : float, optional
            With ``interaction_bound="separate"`` and `t`, the bound on interaction differences.
        folds : int or "loo"
            The number of folds, or leave-one-out.
        one_se : bool
            Take the smallest `t` whose cross-validation error is within a standard error of the
            best.
        rate : float
            The false selection rate to keep.
        df_method : {"satterthwaite", "kenward-roger", "asymptotic"}, optional
            How the classical tests get their error df, where the model has random terms,
            ``variance=`` or ``correlation=``. The default is the first. ``"asymptotic"`` is for a
            family with random terms, and gives maximum likelihood with Wald tests.

        Returns
        -------
        PenalizedANOVAResults

        Examples
        --------
        >>> import casanova
        >>> model = casanova.penalized_anova("cases ~ C(design)", casanova.datasets.load("kenton"))
        >>> model.fit().groups, model.fit(t=0).groups
        ({'design': [[1, 2], [3], [4]]}, {'design': [[1, 2, 3, 4]]})
        """
        space, design = self._space, self._space.design
        tuning = tuning_options(
            space.options,
            criterion=criterion,
            t=t,
            lam=lam,
            grid=grid,
            solver=solver,
            seed=seed,
            t2=t2,
            folds=folds,
            one_se=one_se,
            rate=rate,
        )
        return PenalizedANOVAResults(fit_model(space, model_for(design, df_method), tuning))

    def __getattr__(self, name: str) -> NoReturn:
        if not name.startswith("_") and hasattr(PenalizedANOVAResults, name):
            raise NotAvailable(f"This model is not fitted yet. Use .fit().{name} instead.")
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"<PenalizedANOVA: {self.formula}>"


penalized_anova = PenalizedANOVA.from_formula
