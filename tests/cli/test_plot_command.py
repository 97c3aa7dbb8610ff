import re

import pytest

import rmcpc
from rmcpc.cli import main


def plot(*arguments):
    with pytest.raises(SystemExit) as ending:
        main(["plot", *map(str, arguments)])
    return ending.value.code


def test_format_and_width(tmp_path, capsys):
    file = tmp_path / "rule.rmcpc"
    rmcpc.save(rmcpc.problems.LoadFollowing(rmcpc.problems.Microgrid(n_steps=3)), file)
    assert plot(file, "--out", tmp_path / "a", "--format", "pdf", "--width", "single") == 0
    assert {path.name for path in (tmp_path / "a").iterdir()} == {"policy.pdf", "paths.pdf", "maps.html"}
    assert re.search(rb"/MediaBox \[ 0 0 252 ", (tmp_path / "a" / "paths.pdf").read_bytes())
    assert plot(file, "--format", "docx") == 2 and "png, pdf, svg" in capsys.readouterr().err
