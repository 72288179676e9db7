"""Groups and ranks of some estimated means, from their covariance alone."""
