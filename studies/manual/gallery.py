"""The gallery of docs/plots.md, drawn by that page's own examples."""

import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from studies.harness import Study, Unavailable

PAGE = Path(__file__).parents[2] / "docs" / "plots.md"
# An example leaves its axes in `ax`, and the picture that follows it gives the file its name.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\s*(?:!\[[^]]*\]\([^)]*/(\w+)\.png\))?", re.S | re.M)


def run(study: Study) -> None:
    if not PAGE.is_file():
        raise Unavailable("the gallery is drawn from the manual, which only a checkout of the repository has")
    namespace: dict[str, Any] = {}
    for code, picture in EXAMPLE.findall(PAGE.read_text(encoding="utf-8")):
        with TemporaryDirectory() as scratch, chdir(scratch):
            exec(compile(code, PAGE.name, "exec"), namespace)
        if picture:
            study.figure(namespace.pop("ax"), picture)
