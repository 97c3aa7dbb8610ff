import dataclasses
import json
import subprocess
import sys
import zipfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import rmcpc
from rmcpc import admissible, cfa, designs, regressors
from rmcpc.archive import store
from rmcpc.archive.store import VERSION
from rmcpc.archive.tags import TAGS
from rmcpc.emulation.backward import regression
from rmcpc.problems import CycleCharging, Dam, LoadFollowing, Microgrid, Robot, Storage, reserve_lookahead
from studies.references.known_answers import Regulator, Stock

HERE = Path(__file__).parent
SMALL = Microgrid(n_steps=2, initial_state=[2, 0.5, 0])


@pytest.fixture(scope="module")
def solved():
    return rmcpc.solve(SMALL, seed=0)


@pytest.fixture
def saved(solved, tmp_path):
    rmcpc.save(solved, tmp_path / "policy.rmcpc")
    return tmp_path / "policy.rmcpc"


def assert_round_trip(policy, folder, problem=None):
    rmcpc.save(policy, folder / "policy.rmcpc")
    loaded = rmcpc.load(folder / "policy.rmcpc", problem)
    before, after = (
        rmcpc.evaluate(each.problem, each, 20, 0, record=True).paths for each in (policy, loaded)
    )
    np.testing.assert_array_equal(after.controls, before.controls)
    return loaded


def test_every_tag_names_a_class_that_its_fields_rebuild():
    for home in TAGS.values():
        module, name = home.split(":")
        kind = getattr(import_module(f"rmcpc.{module}"), name)
        assert dataclasses.is_dataclass(kind) or issubclass(kind, tuple), home


@pytest.mark.parametrize(
    "make",
    [
        lambda solved: LoadFollowing(SMALL),
        lambda solved: reserve_lookahead(SMALL),
        lambda solved: rmcpc.guard(SMALL, CycleCharging(SMALL), solved.admissible),
        lambda solved: rmcpc.emulate(solved, 200, seed=0),
        lambda solved: cfa.Lookahead(Storage(), cfa.Lookup(np.linspace(0.5, 1, 23))),
        lambda solved: rmcpc.solve(Dam(n_steps=2), seed=0),
        lambda solved: rmcpc.solve(Robot(n_steps=2), admissible.Adaptive(20_000), seed=0),
    ],
)
def test_each_kind_of_policy_decides_alike(make, solved, tmp_path):
    assert_round_trip(make(solved), tmp_path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        "Logistic",
        "KernelLogistic",
        "GaussianProcess",
        "ParametricDensity",
        "EmpiricalQuantile",
        "SupportVector",
        "QuantileRegression",
        "InterpolatedMonteCarlo",
    ],
)
def test_each_estimators_model_is_kept(name, tmp_path):
    estimator = getattr(admissible, name)(design=designs.Sobol(100, replicates=100))
    policy = rmcpc.solve(Stock(), estimator, seed=0)
    loaded = assert_round_trip(policy, tmp_path, Stock())
    sites = np.random.default_rng(0).random((20, 2))
    before, after = (each.admissible.stage(0).fits[0][0][0].model for each in (policy, loaded))
    np.testing.assert_array_equal(after.score(sites), before.score(sites))


@pytest.mark.parametrize(
    "name",
    [
        "Spline",
        "Bends",
        "Polynomial",
        "Piecewise",
        "LocalLinear",
        "LocalPolynomial",
        "GaussianProcess",
        "tree",
    ],
)
def test_each_regressors_surface_is_kept(name, tmp_path, monkeypatch):
    from sklearn.tree import DecisionTreeRegressor

    monkeypatch.setattr(regression, "SEARCHED_IN_ALL", 1)
    regressor = DecisionTreeRegressor(max_depth=4) if name == "tree" else getattr(regressors, name)()
    problem = Regulator(2, 1, 2)
    policy = rmcpc.solve(problem, None, regressor, designs.Sobol(300), seed=0, targets="paths")
    assert_round_trip(policy, tmp_path, problem)


def test_a_new_process_decides_identically(solved, saved):
    x = np.random.default_rng(0).uniform([-9, 0, 1], [9, 3, 1], (200, 3)).tolist()
    script = f"import rmcpc, sys; print(rmcpc.load(sys.argv[1])(0, {x})[:, 0].tolist())"
    output = subprocess.run(
        [sys.executable, "-c", script, saved], capture_output=True, check=True, cwd=HERE.parents[1]
    )
    assert json.loads(output.stdout) == solved(0, x)[:, 0].tolist()


def test_it_records_how_it_was_made(solved, saved):
    record = rmcpc.archive.describe(saved)
    assert (record["seed"], record["settings"], record["problem"]["p"]) == (0, solved.choices, [0.05])
    assert record["versions"]["numpy"] == np.__version__


def test_another_problem_is_refused(saved, tmp_path):
    for other in (Microgrid(n_steps=2, p=0.01), dataclasses.replace(SMALL, start_cost=6), Stock()):
        with pytest.raises(rmcpc.InputError, match="another problem"):
            rmcpc.load(saved, other)
    rmcpc.save(rmcpc.solve(Stock(), seed=0), tmp_path / "own.rmcpc")
    with pytest.raises(rmcpc.InputError, match=r"load\(path, problem\)"):
        rmcpc.load(tmp_path / "own.rmcpc")


def test_no_cut_or_flipped_byte_changes_a_policy_in_silence(tmp_path):
    path = tmp_path / "rule.rmcpc"
    rmcpc.save(LoadFollowing(SMALL), path)
    whole, refused = path.read_bytes(), 0
    original = repr(rmcpc.load(path))
    for place in range(0, len(whole), 3):
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]):
            path.write_bytes(damaged)
            try:
                assert repr(rmcpc.load(path)) == original  # The byte was a time stamp, or the like.
            except rmcpc.InputError:
                refused += 1
    assert refused > len(whole) / 2


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": VERSION + 1}, "newer"), ({"seed": 1}, "checksum"), ({"format": "x"}, "another kind")],
)
def test_a_rewritten_manifest_is_refused(saved, change, message):
    with zipfile.ZipFile(saved) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["policy.json"] = json.dumps(json.loads(members["policy.json"]) | change)
    with zipfile.ZipFile(saved, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    with pytest.raises(rmcpc.InputError, match=message):
        rmcpc.load(saved)


def test_an_oversized_file_is_refused(saved, monkeypatch):
    monkeypatch.setitem(store.MOST_BYTES, "arrays.bin", 1_000)
    with pytest.raises(rmcpc.InputError, match="too large"):
        rmcpc.load(saved)


def test_code_is_not_saved_and_the_old_file_stays(solved, saved):
    before = saved.read_bytes()
    with pytest.raises(rmcpc.InputError, match="holds no code"):
        rmcpc.save(rmcpc.guard(SMALL, lambda n, x: x[:, :1], solved.admissible), saved)
    assert saved.read_bytes() == before


@pytest.mark.parametrize("kept", sorted(HERE.glob("version*.rmcpc")), ids=lambda path: path.stem)
def test_files_of_every_version_still_decide_as_they_did(kept):
    expected = json.loads(kept.with_suffix(".json").read_text())
    np.testing.assert_allclose(
        rmcpc.load(kept)(0, expected["states"]), expected["controls"], rtol=1e-9, atol=1e-9
    )
