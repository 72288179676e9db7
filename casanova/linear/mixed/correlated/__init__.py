"""The back end for residuals with parameters, which works on their sparse inverse covariance."""
