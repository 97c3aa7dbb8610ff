import numpy as np
import pytest

from studies.harness import Study


def marks(ax):
    """How many finite points, cells and shapes the axes show."""
    lines = [line.get_xydata() for line in ax.lines if line.get_transform() == ax.transData]
    shapes = [path.vertices for each in ax.collections for path in each.get_paths()[:100]]
    points = sum(np.isfinite(np.reshape(each, (-1, 2))).all(axis=1).sum() for each in [*lines, *shapes])
    return points + len(ax.patches) + len(ax.images)


@pytest.fixture(scope="module")
def drawn():
    """The names of the studies that have saved a figure. One with an empty panel fails."""
    names, save = set(), Study.figure

    def inspected(study, figure, *arguments, **options):
        panels = [ax for ax in figure.figure.axes if ax.get_visible() and ax.axison]
        assert panels and all(marks(ax) >= 2 for ax in panels), f"{study.name} has an empty panel"
        names.add(study.name)
        save(study, figure, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Study, "figure", inspected)
        yield names
