import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def drawn():
    """Every figure must also lay itself out, whatever the names and units, with no legend over any axes."""
    plt.close("all")
    yield
    for figure in map(plt.figure, plt.get_fignums()):
        figure.draw_without_rendering()
        for legend in filter(None, [*figure.legends, *(ax.get_legend() for ax in figure.axes)]):
            box = legend.get_window_extent()
            assert not any(box.overlaps(ax.bbox) for ax in figure.axes if ax.get_visible())
            assert all(figure.bbox.padded(1).contains(*corner) for corner in box.corners())
    plt.close("all")
