"""Random intercepts, on arrays.

The response has covariance ``scale * H``, where ``H = 1/W + sum of ratio[k] * Z[k] Z[k]'``. W holds
the weights, Z[k] the indicators of the units of random term k, and `ratio` each term's variance
over the residual one. H is never formed.
"""
