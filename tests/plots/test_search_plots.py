import matplotlib.pyplot as plt
import numpy as np
import pytest

from rmcpc import InputError, plots, search
from studies.references.search_problems import STATIC, firms


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_convergence_draws_the_history_and_the_answer():
    result = STATIC["newsvendor"].solve(0, budget=1_000)
    path, answer = plots.convergence(result, "x").lines
    assert np.array_equal(path.get_xydata(), np.column_stack([result.history.simulations, result.history.x]))
    assert list(answer.get_xydata()[0]) == [result.simulations, result.x[0]]
    assert plots.convergence(result, "gradient_norm").get_yscale() == "log"
    with pytest.raises(InputError, match="no constraints"):
        plots.convergence(result, "constraints")


def test_convergence_of_an_equilibrium_names_the_actors():
    result = search.equilibrium(firms([False, False]), budget=2_000, seed=0, batch=True)
    _, ax = plt.subplots()
    assert plots.convergence(result, ax=ax) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["actor 0", "actor 1"]


def test_the_learners_figures():
    learner = search.ContextualLearner([(0, 4)], refine=False)
    for state, x in [(0.0, 1.0), (1.0, 3.0)]:
        learner.observe(state, x, x - 2)
    belief = learner.approximation(0.5)
    assert plots.observed_gradients(belief).collections[0].get_offsets().tolist() == [[0, -1], [1, 1]]
    assert list(plots.observed_gradients(belief, weighted=True).collections[0].get_array()) == [0.5, 0.5]
    assert list(plots.fitted_slopes(belief).patches[0].get_data().values) == [-1, 1]
    assert plots.marginal_cost(belief).lines[0].get_xydata().tolist() == [[0, 0], [2, -2], [4, 0]]
    with pytest.raises(InputError, match="k must be"):
        plots.marginal_cost(belief, k=1)
