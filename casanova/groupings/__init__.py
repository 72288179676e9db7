"""Groupings of levels, on arrays alone: their prior, their score, the searches and the sampler."""
