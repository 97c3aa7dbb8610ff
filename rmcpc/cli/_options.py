"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

DRAWN_PATHS = 1_000

ProblemName = Annotated[
    str, Argument(metavar="PROBLEM", help="microgrid, seasonal, or the path of a site file.")
]
PolicyFile = Annotated[Path, Argument(metavar="POLICY", help="A file written by --save.")]
Seed = Annotated[int | None, Option(help="Fixes every random number. Drawn and shown if left out.")]
Paths = Annotated[int, Option("--paths", help="Fresh paths to evaluate on.")]
Risk = Annotated[float | None, Option("--p", help="Allowed probability of a blackout in a step.")]
Jobs = Annotated[int, Option("--n-jobs", help="Worker processes; -1 for all cores.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Write figures and results here.")]
Save = Annotated[Path | None, Option("--save", metavar="FILE", help="Save the policy.")]
