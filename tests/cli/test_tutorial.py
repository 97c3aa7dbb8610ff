import re
import shlex
from pathlib import Path

import pytest

from rmcpc.cli import main

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"


def test_five_commands_lead_from_a_sample_to_a_decision(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^```sh\nrmcpc (.*)\n```", TUTORIAL.read_text(encoding="utf-8"), re.M)
    assert len(commands) == 5
    for command in commands:
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command))
        assert stop.value.code == 0, command
    decision = capsys.readouterr().out
    # With 40 kW of demand for an hour and 20 kWh to use, the generator must give over 20 kW.
    assert float(re.search(r"generator +(\S+) kW", decision)[1]) > 20
    assert "not measurements" in (tmp_path / "island" / "sample.csv").read_text().splitlines()[0]
