"""What a column's name suggests about its role in the experiment.

The data cannot tell blocks from treatments, or subjects on several days from sites with several
varieties. A name is therefore used to decide whether to raise a doubt, and never to fit a model.
"""

import re

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")

BLOCKS = frozenset(
    [
        "block",
        "blk",
        "bloc",
        "blok",
        "rep",
        "replicate",
        "replication",
        "plot",
        "wholeplot",
        "mainplot",
    ]
)
SUBJECTS = frozenset(
    [
        "id",
        "subject",
        "subj",
        "participant",
        "person",
        "patient",
        "child",
        "student",
        "volunteer",
        "individual",
        "animal",
        "cow",
        "pig",
        "rat",
        "mouse",
        "chick",
        "bird",
        "fish",
        "plant",
        "tree",
    ]
)
PLACES = BLOCKS | frozenset(
    [
        "site",
        "loc",
        "location",
        "env",
        "environment",
        "field",
        "farm",
        "trial",
        "station",
        "region",
        "year",
        "season",
    ]
)
VARIETIES = frozenset(
    [
        "variety",
        "varietie",
        "gen",
        "geno",
        "genotype",
        "cultivar",
        "entry",
        "hybrid",
        "clone",
        "line",
    ]
)
TIMES = frozenset(
    [
        "time",
        "timepoint",
        "minute",
        "hour",
        "day",
        "week",
        "month",
        "date",
        "age",
        "visit",
        "session",
        "occasion",
        "period",
        "wave",
    ]
)


def suggests(words: frozenset[str], *names: str) -> bool:
    """Tell whether any name has one of `words` in it, as "SubjectID" and "n_days" do."""
    found = {word.lower() for name in names for word in _WORD.findall(name)}
    return any(word in words or word.removesuffix("s") in words for word in found)
