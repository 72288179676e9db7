"""What a column's name suggests about its role in the experiment.

The data cannot tell blocks from treatments, varieties 1, 2, 3 from doses 1, 2, 3, or subjects on
several days from sites with several varieties. A name is therefore used to decide whether to raise
a doubt, and which tables a page shows first. It is never used to fit a model.
"""

import re


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Words that may follow another without changing its meaning, as in "block_no".
NUMBERING = _set("id no nr num number code")
REPLICATES = _set("block iblock blk bloc blok bloco bloque rep replicate replication")
BLOCKS = REPLICATES | _set("plot wholeplot mainplot")
GRID = _set("row col column")
SITES = _set("site loc location env environment")
SEASONS = _set("year season")
PLACES = BLOCKS | SITES | SEASONS | _set("field farm trial station region")
VARIETIES = _set("variety varietie gen geno genotype cultivar entry hybrid clone line")
TIMES = _set(
    "time timepoint minute hour day week month date age visit session occasion period wave"
)
SUBJECTS = _set(
    "id subject subj participant person patient child student volunteer individual animal cow pig "
    "rat mouse chick bird fish plant tree"
)
# These words mean a subject only if they are the whole name.
SUBJECT_NAMES = SUBJECTS | _set("sub s pid ind respondent pupil infant user pp calf sheep dog pot")
# What a subject has only one of.
BETWEEN_SUBJECTS = _set(
    "group grp arm cohort sex gender diagnosis genotype strain breed species variety cultivar"
)
CATEGORIES = (BLOCKS | SITES | VARIETIES | SUBJECT_NAMES | BETWEEN_SUBJECTS) | _set(
    "var cv accession family trt treat treatment condition cond diet drug method design type farm "
    "field region district school clinic centre center herd pen cage litter batch machine operator "
    "lab brand"
)
QUANTITIES = TIMES | _set(
    "x z t n p k d wk year yr hr min trial order cycle stage dose dosage rate level conc "
    "concentration amount density temp temperature ph depth height weight length size distance "
    "dist position pos range score rating grade count load intensity frequency duration nitrogen "
    "nitro water parity covariate area volume mass speed pressure salinity moisture irrigation "
    "spray application cut spacing lag delay difficulty severity education experience income price "
    "index linear trend"
)
_KNOWN = CATEGORIES | QUANTITIES | PLACES | GRID | NUMBERING


def words_of(name: str) -> set[str]:
    """Split a column's name into lower-case words without plurals: "BlockIDs" is block and id."""
    words = map(str.lower, re.findall(r"[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+", name))
    return {word[:-1] if word[-1] == "s" and word[:-1] in _KNOWN else word for word in words}


def suggests(vocabulary: frozenset[str], *names: str) -> bool:
    """Tell whether any name has a word of `vocabulary` in it, as "SubjectID" and "n_days" do."""
    return any(words_of(name) & vocabulary for name in names)


def is_named(vocabulary: frozenset[str], name: str) -> bool:
    """Tell whether a name has only words of `vocabulary`, apart from such as "id" and "no"."""
    words = words_of(name)
    return bool(words & vocabulary) and words <= vocabulary | NUMBERING
