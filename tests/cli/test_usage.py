"""What Typer and Click do for every command. `make check-lowest` runs this with the oldest Typer allowed."""

import pytest
from typer.main import get_command

from rmcpc.cli import main
from rmcpc.cli.application import application

COMMANDS = sorted(get_command(application()).commands)
NEED_AN_ARGUMENT = [
    "backtest",
    "calibrate",
    "compare",
    "decide",
    "evaluate",
    "inspect",
    "plot",
    "solve",
    "tune",
]


@pytest.mark.parametrize(
    ("arguments", "code", "text"),
    [
        *(([name, "--help"], 0, f"Usage: rmcpc {name}") for name in COMMANDS),
        *(([name], 2, "Missing argument") for name in NEED_AN_ARGUMENT),
        (["solve", "microgrid", "--paths", "many"], 2, "--paths"),
        (["solve", "microgrid", "--no-such-flag"], 2, "--no-such-flag"),
    ],
    ids=str,
)
def test_help_and_slips_give_words_and_no_traceback(capsys, arguments, code, text):
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    assert stop.value.code == code and text in "".join(capsys.readouterr())
