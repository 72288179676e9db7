"""Draw responses with a model's covariance, and divide its rows into independent parts."""

import functools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from casanova.arrays import Bools, Floats, Ints
from casanova.design.design import Design
from casanova.exceptions import CasanovaError, listing
from casanova.linear.mixed.clusters import Clusters
from casanova.linear.sample import Sample
from casanova.models.mixed.covariance import ErrorCovariance, random_parts
from casanova.models.mixed.names import effect_name, residual_names
from casanova.models.sampling import NormalSampling, Resampler, Sampling

# How many random splits are tried before the units count as too few.
SPLITS = 20


class MixedSampling(Sampling):
    """Draws effects for each random unit, and keeps the rows of a unit or a series together.

    Parameters
    ----------
    design : Design
    estimated : callable
        Returns the fitted covariance. Simulating from given standard deviations does not call it.
    is_estimable : callable
        Tells whether the covariance can be estimated from the rows that are marked.
    """

    def __init__(
        self,
        design: Design,
        estimated: Callable[[], ErrorCovariance],
        is_estimable: Callable[[Bools], bool],
    ) -> None:
        super().__init__(design)
        self._estimated, self._is_estimable = estimated, is_estimable
        self.keeps_units_together = bool(design.random or design.residuals.correlation)

    def random_sd_names(self) -> list[str]:
        """Name the standard deviations of the random effects, which must be uncorrelated."""
        for term in self.design.random:
            if max(term.correlated) > 1:
                raise CasanovaError(
                    f"Standard deviations alone cannot state the correlations of {term.spelling}. "
                    "Write || for |, or use random interactions such as (1 | subject:factor)."
                )
        return [effect_name(term, name) for term in self.design.random for name in term.effects]

    def sd_names(self) -> list[str]:
        """Name the standard deviations that `draw` takes."""
        if correlation := self.design.residuals.correlation:
            raise CasanovaError(
                f"Standard deviations alone cannot state correlation={correlation.spelling!r}. "
                "Leave it out, and allow for the subjects or the lines of plots by random terms."
            )
        return [*self.random_sd_names(), *residual_names(self.design)]

    def draw_effects(self, roots: Sequence[Floats], rng: np.random.Generator) -> Floats:
        """Draw each row's random part, given a square root of each term's covariance."""
        terms = zip(roots, self.design.random, strict=True)
        effects = [root @ rng.standard_normal((len(root), term.size)) for root, term in terms]
        return np.sum(random_parts(self.design.rows, effects), axis=0)

    def roots_of_sd(self, sd: Floats) -> list[Floats]:
        """Return each term's root for `draw_effects`, from standard deviations that begin so."""
        stops = np.cumsum([len(term.effects) for term in self.design.random], dtype=int)
        return [np.diag(own) for own in np.split(sd, stops)[:-1]]

    def estimated_roots(self) -> list[Floats]:
        """Return each term's root for `draw_effects`, from the fitted covariance."""
        covariance = self._estimated()
        roots: list[Floats] = [np.zeros((len(term.effects),) * 2) for term in self.design.random]
        for effects in covariance.structure.random.sets:
            root = effects.basis @ effects.root(covariance.parameters) * np.sqrt(covariance.scale)
            roots[effects.term][effects.effects, effects.effects] = root
        return roots

    def draw(self, predictor: Floats, sd: Any, rng: np.random.Generator) -> Sample:
        """Draw the random effects, then the errors. `sd` follows `sd_names`."""
        sd, group = np.atleast_1d(sd), self.design.rows.variance_group
        residual = sd[len(self.random_sd_names()) :][0 if group is None else group]
        return self._independent(predictor, self.roots_of_sd(sd), residual, rng)

    def _independent(
        self, predictor: Floats, roots: Sequence[Floats], sd: Any, rng: np.random.Generator
    ) -> Sample:
        return NormalSampling(self.design).draw(predictor + self.draw_effects(roots, rng), sd, rng)

    def _correlated(
        self,
        predictor: Floats,
        roots: Sequence[Floats],
        colour: Callable[[Floats], Floats],
        rng: np.random.Generator,
    ) -> Sample:
        rows, scale = self.design.rows, self._estimated().scale
        errors = colour(rng.standard_normal(len(predictor))) * np.sqrt(scale / rows.weight)
        return rows.with_response(predictor + self.draw_effects(roots, rng) + errors)

    def resampler(self, predictor: Floats, rank: int) -> Resampler:
        """Draw from the estimated covariance. Predicted effects are too shrunken to resample."""
        covariance, rows, roots = self._estimated(), self.design.rows, self.estimated_roots()
        if factor := covariance.residual_factor(rows):
            return functools.partial(self._correlated, predictor, roots, factor.colour)
        sd = np.sqrt(covariance.scale * covariance.relative_variances(rows))
        return functools.partial(self._independent, predictor, roots, sd)

    @cached_property
    def _clusters(self) -> Clusters:
        return Clusters.of(self.design.rows, self.design.sizes)

    def _why_few(self, consequence: str) -> str:
        design, number = self.design, self._clusters.number
        correlation = design.residuals.correlation
        terms = [*design.random, *filter(None, [correlation.series if correlation else None])]
        if number > 1:
            name = min(terms, key=lambda term: term.size).name
            return f"the data have only {number:,} independent sets of {name!r}, and {consequence}"
        cause = f"the random terms {listing(term.name for term in design.random)} are crossed"
        if correlation:
            cause = f"correlation={correlation.spelling!r} links the rows"
        return f"{cause}, so no rows are independent of the others"

    def folds(self, count: int, rng: np.random.Generator) -> Ints:
        """Deal whole units out to folds, which are fewer than `count` if the units are."""
        if not self.keeps_units_together:
            return super().folds(count, rng)
        fold = self._clusters.folds(self.design.rows, count, rng)
        if len(np.unique(fold[fold >= 0])) < 2:
            why = self._why_few("holding them out would lose a level of a factor")
            raise CasanovaError(
                f'Cross-validation holds out whole units, but {why}. Use criterion="bic".'
            )
        return fold

    def split(self, fraction: float, rng: np.random.Generator) -> Bools:
        """Mark about `fraction` of the whole units, so that both parts give every variance."""
        divide = self._clusters.split if self.keeps_units_together else super().split
        for _ in range(SPLITS):
            train = divide(fraction, rng)
            if all(rows.any() and self._is_estimable(rows) for rows in (train, ~train)):
                return train
        why = f"a split at {fraction:.0%} leaves one part too few to estimate the variances"
        if self.keeps_units_together:
            why = f"it keeps whole units together, and {self._why_few(why)}"
        raise CasanovaError(f"validate() cannot set rows aside: {why}. Use stability().")
