"""The constants that keep a reported grouping in step with the usual tests."""

# What a factor adds to the score by having more than one group. With this cost, a factor that has
# no effect is split in about 5% of data sets.
SPLIT_COST = 2.0
# A grouping is barred if the F test of its merges has a p-value below this.
MERGE_ALPHA = 0.01
# A factor is never dropped if its p-value in the full model is below this. Two factors that have
# only an interaction could otherwise both be dropped, since neither matters without the other.
CLEAR_ALPHA = 0.001
