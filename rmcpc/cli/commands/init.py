"""`rmcpc init`"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import write_text

SAMPLE = "sample.csv"


def command(
    target: Annotated[
        Path, Argument(metavar="[PATH]", help="A folder, or a name that ends in .toml.")
    ] = Path(),
) -> None:
    """Write a commented site file and a sample to try.

    The sample is generated. No existing file is replaced.
    """
    from rmcpc.data.sample import SITE, sample_csv

    site = target if target.suffix.lower() == ".toml" else target / "site.toml"
    files = {site: SITE.format(file=SAMPLE), site.parent / SAMPLE: sample_csv()}
    for path, text in files.items():
        if path.exists() and (path == site or not path.is_file() or path.read_bytes() != text.encode()):
            raise InputError(f"{path} already exists; move it, or name another folder")
    for path, text in files.items():
        write_text(path, text)
    print(f"wrote {site} and {site.parent / SAMPLE} (generated data)\nnext: rmcpc solve {site}")
