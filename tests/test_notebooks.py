"""The notebooks run from top to bottom, and the citation names this version."""

import ast
import json
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import rmcpc

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a notebook's cells, and show the value of each as Jupyter would. Returns its variables."""
    monkeypatch.chdir(tmp_path)

    def notebook(name):
        cells = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_text("utf-8"))["cells"]
        namespace = {"__name__": "notebook"}
        for cell in (cell for cell in cells if cell["cell_type"] == "code"):
            assert cell["outputs"] == [], "clear the outputs before committing"
            code = ast.parse("".join(cell["source"]))
            last = (
                code.body.pop().value
                if isinstance(code.body[-1], ast.Expr)
                else ast.parse("None").body[0].value
            )
            exec(compile(code, name, "exec"), namespace)
            if (shown := eval(compile(ast.Expression(last), name, "eval"), namespace)) is not None:
                assert "<table" in shown._repr_html_()
        return namespace

    yield notebook
    plt.close("all")


def test_reproduce(run, monkeypatch, capsys):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    assert set(run("reproduce")["table"]["p"]) == {0.01, 0.05}
    assert "table3" in capsys.readouterr().out


def test_compare(run):
    runs = run("compare")["study"].to_frame()
    assert len(runs) == 6 and set(runs["error"]) == {""}
    assert r"\toprule" in Path("comparison.tex").read_text("utf-8") and Path("comparison.pdf").exists()


def test_plot(run):
    adaptive, logistic = (float(ax.get_title().split()[1].rstrip("%")) for ax in run("plot")["panels"].flat)
    assert adaptive < logistic  # the unsafe share of each map
    assert Path("map.pdf").exists() and Path("differences.svg").exists()


def test_the_citation_names_this_version():
    assert f"\nversion: {rmcpc.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
