"""Connect the groupings of levels to a penalized model: its effects, refits and labels."""
