"""Solvers of the penalized least-squares problem in `problem`. They take arrays only.

The solution is piecewise linear in the multiplier `lam` of the penalty. These terms are used
throughout:

knot
    A value of `lam` at which the solution changes direction, as when two levels merge.
ties
    Labels for the effects, equal where the effects are equal.
force
    A subgradient of ``lam * penalty`` with respect to the effects. At the solution it balances
    the gradient of the loss, which proves the solution optimal.
query
    A value of `lam`, or of the bound `t` on the penalty, at which the solution is wanted.
"""
