"""Ways to group the levels of factors, on arrays alone.

- `partition` and `graph` say what a grouping is, and which levels may share a group.
- `posterior` scores, searches and samples the groupings of all the factors of a model together.
- `bic_search` improves the grouping that a penalized path has found.
- `means` groups and ranks one family of estimated means.
"""
