"""The posterior rule: the prior over groupings, their score, the search and the sampler.

A *labelling* is one array over the levels of all factors, end to end. Groups are numbered from
zero, among siblings, in the order of their first member.
"""
