"""The penalized ANOVA: penalties, tuning, partition search, stability and simulation."""
