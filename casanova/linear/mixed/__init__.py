"""Normal errors with a structured covariance, on arrays.

The response has covariance ``scale * H``, where ``H = R + Z G Z'``. R is the covariance of the
residuals, Z holds the columns of the random effects, and G is their covariance. R and G depend on
a vector of *parameters*, and are relative to `scale`, which is profiled out. H is never formed.

`random_effects` and `residuals` describe G and R. Two back ends compute the likelihood: `blocked`
where R is the inverse of known weights, and `correlated` where R has parameters. One `optimizer`
and one set of `small_sample` rules serve both.
"""
