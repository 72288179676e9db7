"""The doubts that the data and the formula raise before anything is fitted."""

from casanova.design.design import Design
from casanova.design.doubt import Doubt
from casanova.design.doubts.labels import label_doubts
from casanova.design.doubts.layout import empty_cell_doubts, numeric_codes, repeated_ids


def data_doubts(design: Design) -> list[Doubt]:
    """Return the doubts about a design. Those that are almost surely slips also warn."""
    return [
        *label_doubts(design),
        *numeric_codes(design),
        *repeated_ids(design),
        *empty_cell_doubts(design),
    ]
