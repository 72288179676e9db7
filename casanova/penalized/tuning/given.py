"""Fit at a point that the user gave: `t`, `lam`, or both `t` and `t2`."""

from casanova.exceptions import CasanovaError
from casanova.penalized.groups.scores import Scorer
from casanova.penalized.penalty.objective import EVEN
from casanova.penalized.tuning.fit import TunedFit
from casanova.penalized.tuning.options import TuningOptions
from casanova.penalized.tuning.path import Path
from casanova.penalized.tuning.solver import PathSolver


def _under_two_bounds(scorer: Scorer, t: float, t2: float, solver: str) -> Path:
    """Solve subject to both the bound `t` and the bound `t2`.

    The solvers take one bound, so the two are averaged. A root search finds the weights of that
    average at which the solution exceeds neither bound.
    """
    from scipy.optimize import brentq

    problem = scorer.objective.problem
    t, t2 = (
        min(bound, 1e6 * (1 + part.value(problem.ols)))
        for bound, part in zip((t, t2), scorer.objective.bounds.values(), strict=True)
    )

    def solve(share: float) -> Path:
        return PathSolver(scorer, (1 - share, share), solver).at([(1 - share) * t + share * t2])

    def imbalance(share: float) -> float:
        used = solve(share).bounds()
        value = float(max(used["t2"][0] - t2, 0) - max(used["t"][0] - t, 0))
        return value if abs(value) > 1e-10 * problem.t_max else 0.0

    if imbalance(0.0) <= 0:
        return solve(0.0)
    return solve(1.0 if imbalance(1.0) >= 0 else brentq(imbalance, 0.0, 1.0, xtol=1e-14))


def given_point(scorer: Scorer, options: TuningOptions) -> TunedFit:
    """Return the fit at the user's point."""
    if options.t is not None and options.t2 is not None:
        path = _under_two_bounds(scorer, options.t, options.t2, options.solver)
    else:
        solver = PathSolver(scorer, EVEN, options.solver)
        likelihood, top = scorer.objective.likelihood, solver.problem.t_max
        if (
            likelihood
            and likelihood.unbounded
            and top
            and (options.lam == 0 or (options.t or 0) > top)
        ):
            raise CasanovaError(
                "Without the penalty some estimates are infinite, so the path stops at the "
                f"bias-reduced ones. Give a positive lam, or t up to {top:.6g}, or use ols."
            )
        value = options.lam or 0.0 if options.t is None else min(options.t, top)
        path = solver.at([value], options.t is not None)
    return TunedFit.at(path, 0, options.solver)
