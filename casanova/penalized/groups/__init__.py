"""Groups of levels: reading them off a fit, scoring them, and searching among them."""
