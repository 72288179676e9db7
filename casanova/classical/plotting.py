"""The plot methods of classical results."""


class ClassicalPlots:
    """Plots of a classical fit."""
