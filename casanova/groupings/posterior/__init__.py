"""The posterior rule: a prior over groupings, their score, a search and a sampler.

The compiled loops take a `Partition` in *packed* form: one array of labels for the levels of all
the factors, end to end. Within each factor, or within each parent of a nested factor, groups are
numbered from zero in the order of their first level. `Prior.pack` and `Prior.unpack` convert. In
this folder, `labels` is one packed partition and `rows` is an array with one in each row.
"""
