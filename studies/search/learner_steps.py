"""The four figures of Hannah, Powell and Blei's supplement: gradients, weights, slopes and the rebuilt cost."""

import numpy as np

import rmcpc
from rmcpc.plots.style import legend
from studies.harness import Study

STATE = 0.6


def run(study: Study) -> None:
    """The cost is (x − w)² with w ~ N(2 + 5 s, 1), so at s = 0.6 the best decision is 5."""
    rng = np.random.default_rng(study.seed)
    learner = rmcpc.search.ContextualLearner([(0, 10)], study.seed, refine=False, exploration=4)
    for state in rng.random(100 if study.quick else 400):
        x = learner.decide(state)
        learner.observe(state, x, 2 * (x - rng.normal(2 + 5 * state)))
    belief = learner.approximation(STATE)

    figure, panels = rmcpc.plots.subplots(2, 2, height=4.8)
    rmcpc.plots.observed_gradients(belief, ax=panels[0, 0]).set_title("1. Observe gradients, and the state")
    rmcpc.plots.observed_gradients(belief, ax=panels[0, 1], weighted=True).set_title("2. Weigh them")
    rmcpc.plots.fitted_slopes(belief, ax=panels[1, 0]).set_title("3. Fit increasing slopes")
    ax = rmcpc.plots.marginal_cost(belief, ax=panels[1, 1])
    grid = np.linspace(0, 10)
    ax.plot(grid, (grid - 5) ** 2 - 25, ":", color="black", label="true cost")
    ax.set_title("4. Rebuild the cost")
    legend(ax)
    rmcpc.plots.shared_legend(figure)
    study.figure(figure)
