"""Read back from a figure what it shows."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text


def names(axis):
    return [text.get_text() for text in axis.get_ticklabels()]


def upright_means(ax):
    """The height of each bar or marker, from left to right."""
    found = [line.get_xydata() for line in ax.lines if line.get_gid() == "means"]
    found = found or [[bar.get_center()[0], bar.get_height()] for bar in ax.patches]
    x, y = np.vstack(found).T
    return y[np.argsort(x)]


def error_bars(ax):
    """The two ends of each error bar, from left to right."""
    segments = np.array(ax.containers[-1].lines[2][0].get_segments())
    return segments[np.argsort(segments[:, 0, 0]), :, 1]


def letters_of(ax):
    """The letters, from left to right."""
    return [text.get_text() for text in sorted(ax.texts, key=lambda text: text.get_position())]


def observations(ax):
    """The observations that are drawn over each level, in ascending order."""
    (cloud,) = [item for item in ax.collections if item.get_gid() == "observations"]
    x, y = np.asarray(cloud.get_offsets()).T
    levels = np.array(names(ax.xaxis))[np.rint(x).astype(int)]
    return {level: np.sort(values) for level, values in pd.Series(y).groupby(levels)}


def assert_readable(figure):
    """No text leaves the figure or touches another, and no legend covers the axes."""
    drawn, draw = [], Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            drawn.append((text, Text.get_window_extent(text, renderer)))

    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.draw_without_rendering()
    page = figure.bbox.padded(1)
    assert drawn
    assert [t for t, box in drawn if not all(page.contains(*p) for p in box.get_points())] == []
    # The boxes of slanted labels overlap although their letters do not.
    square = [(t, box.padded(-1).extents) for t, box in drawn if t.get_rotation() % 90 == 0]
    boxes = np.array([box for _, box in square])
    before = (boxes[:, None, :2] < boxes[:, 2:]).all(axis=2)
    touching = np.argwhere(np.triu(before & before.T, 1))
    assert [(square[i][0], square[j][0]) for i, j in touching] == []
    for ax in figure.axes:
        assert not (ax.get_legend() and ax.get_legend().get_window_extent().overlaps(ax.bbox))
