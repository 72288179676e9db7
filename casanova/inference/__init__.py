"""Term tests, means, comparisons, contrasts and coefficients, for any fitted model."""
