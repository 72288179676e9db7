"""Data with awkward labels, and with many levels."""

import numpy as np
import pandas as pd

AWKWARD = ["007", "1e3", "1.50", "<b>", "a_b & c", "x|y", "$x$", "=1+1"]
WORSE = [*AWKWARD, "_u", r"\$a$^", "[1]*", "%#{}", "&amp;", "`a`", "-a", "@a", '"q"', "≥3 α"]
LONG = "A variety from the breeding programme of the northern station, line {:03}"


def trial(labels, blocks=("p", "q", "r"), seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.MultiIndex.from_product([labels, blocks], names=["g", "block"]).to_frame(index=False)
    effects = np.repeat(rng.choice([0.0, 4.0, 9.0], len(labels)), len(blocks))
    return frame.assign(y=50 + effects + rng.normal(size=len(frame)))


def long_labels(count):
    return [LONG.format(i) for i in range(count)]
