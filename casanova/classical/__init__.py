"""The classical ANOVA: tables, means, comparisons, codings, checks and term selection."""
