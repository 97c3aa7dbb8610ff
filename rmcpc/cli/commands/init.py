"""`rmcpc init`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import write_text

SAMPLE = "sample.csv"


def command(
    target: Annotated[
        Path, Argument(metavar="[PATH]", help="A folder, or a name that ends in .toml.")
    ] = Path(),
    template: Annotated[
        str,
        Option(
            help="village (solar and a generator), island (with wind and a fuel curve) or home (with a grid)."
        ),
    ] = "village",
) -> None:
    """Write a commented site file and a sample to try.

    The sample is generated. No existing file is replaced.
    """
    from rmcpc.data.sample import TEMPLATES, sample_csv
    from rmcpc.runtime.checks import choice

    settings = TEMPLATES[choice("--template", template, TEMPLATES)]
    site = target if target.suffix.lower() == ".toml" else target / "site.toml"
    files = {site: settings.format(file=SAMPLE), site.parent / SAMPLE: sample_csv()}
    for path, text in files.items():
        if path.exists() and (path == site or not path.is_file() or path.read_bytes() != text.encode()):
            raise InputError(f"{path} already exists; move it, or name another folder")
    for path, text in files.items():
        write_text(path, text)
    following = f"solve {site}" if template == "village" else f"backtest {site} --continuous"
    print(f"wrote {site} and {site.parent / SAMPLE} (generated data)\nnext: rmcpc {following}")
