"""No command harms its input, and `--save` replaces only a saved policy."""

import shutil
import zipfile
from pathlib import Path

import pytest

import rmcpc
from rmcpc.cli import main
from rmcpc.cli.destinations import policy_destination

SAVED = Path(__file__).parents[1] / "archive" / "version1_solved.rmcpc"


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    """The message of a command that stops before it trains, and leaves every file as it was."""
    monkeypatch.chdir(tmp_path)
    for name in ("solve", "tune", "evaluate"):
        monkeypatch.setattr(rmcpc, name, lambda *given, **named: pytest.fail("the work started"))
    with pytest.raises(SystemExit):
        main(["init"])

    def refusal(command):
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        with pytest.raises(SystemExit, match="2"):
            main(command.split())
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
        return capsys.readouterr().err

    return refusal


@pytest.mark.parametrize("command", ["solve", "tune"])
@pytest.mark.parametrize("target", ["site.toml", "sample.csv", "link", "photos.zip"])
def test_save_replaces_no_other_file(refusal, command, target):
    Path("link").symlink_to("site.toml")
    with zipfile.ZipFile("photos.zip", "w") as archive:
        archive.writestr("a.png", "")
    assert "not a saved policy" in refusal(f"{command} site.toml --save {target}")


@pytest.mark.parametrize("share", [1, 0.5, 0])
def test_save_replaces_a_policy_even_if_cut_off(tmp_path, share):
    content = SAVED.read_bytes()
    (path := tmp_path / "policy").write_bytes(content[: int(share * len(content))])
    assert policy_destination(path) == path


def test_save_respects_a_read_only_policy(refusal):
    Path(shutil.copy(SAVED, "kept.rmcpc")).chmod(0o444)
    assert "read-only" in refusal("solve microgrid --save kept.rmcpc")


@pytest.mark.parametrize(
    ("command", "source"),
    [("solve site.toml", "site.toml"), ("solve site.toml", "sample.csv"), ("evaluate policy", "policy")],
)
def test_out_replaces_no_input(refusal, command, source):
    shutil.copy(SAVED, "policy")
    Path("report.html").symlink_to(source)
    assert "input of this command" in refusal(f"{command} --out .")
