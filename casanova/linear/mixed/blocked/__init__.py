"""The back end for independent residuals, which works on cross-products of random units."""
