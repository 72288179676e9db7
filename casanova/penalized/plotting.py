"""The plot methods of penalized results."""


class PenalizedPlots:
    """Plots of a penalized fit."""
