"""Linear models and multiple comparisons, on arrays only."""
