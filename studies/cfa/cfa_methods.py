"""SNG against SGF, and RMSProp against AdaGrad, from several starts (2019, Figure 3)."""

from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from rmcpc import plots
from rmcpc.plots.style import series_look
from rmcpc.search import SGF, SNG, AdaGrad, RMSProp
from studies.cfa.storage_runs import GAIN, learning_curve
from studies.harness import Study

STARTS = (0.4, 1.0, 1.6)
RULES: dict[str, AdaGrad | RMSProp] = {"RMSProp": RMSProp(), "AdaGrad": AdaGrad()}


def search(method: str, rule: str, start: float, budget: int, n_paths: int, seed: int) -> pd.DataFrame:
    # As in the paper, an iteration of either takes 24 paths.
    chosen = SNG(RULES[rule], batch_size=1) if method == "SNG" else SGF(RULES[rule], batch_size=12)
    curve = pd.DataFrame(learning_curve(chosen, start, budget, n_paths, seed))
    return pd.DataFrame({"method": method, "step": rule, "start": start, **curve})


def run(study: Study) -> None:
    starts, budget, n_paths = (STARTS[-1:], 160, 20) if study.quick else (STARTS, 9_600, 1_000)
    runs = [(*case, budget, n_paths, study.seed) for case in product(("SNG", "SGF"), RULES, starts)]
    curves = study.map(search, runs)
    points = pd.concat(curves)
    study.figure(draw(points), points=points)
    study.table(
        pd.concat([curve.tail(1) for curve in curves]),
        f"One search each, with each step rule's default rate. Gains are on {n_paths:,} fresh common paths.",
    )


def draw(points: pd.DataFrame) -> Figure:
    figure, panels = plots.subplots(1, 2, sharey=True)
    for ax, (method, searches) in zip(panels, points.groupby("method", sort=False), strict=True):
        for (start, rule), curve in searches.groupby(["start", "step"]):
            style = series_look(STARTS.index(start)) | {"linestyle": "-"}
            if rule == "AdaGrad":
                style |= {"linestyle": "--", "mfc": "white"}
            ax.plot(curve.paths, curve.gain, label=f"{rule} from θ = {start:g}", **style)
        ax.set(title=method, xlabel="simulated paths")
        ax.grid()
    # The worst start loses four times what any search gains, and would flatten the rest.
    answers = points.gain[points.paths == points.paths.max()]
    panels[0].set(ylabel=GAIN, ylim=(min(answers.min(), 0) - 200, max(points.gain.max(), 0) + 200))
    plots.shared_legend(figure)
    return figure
