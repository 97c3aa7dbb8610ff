"""A second process that draws the report's maps while the command simulates. It only ever saves time.

While it waits for the policy, it compiles the slowest loops into the shared cache, and loads Matplotlib.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from operator import call
from typing import TypeVar, cast

from rmcpc.runtime.errors import InputError

Result = TypeVar("Result")


def has_spare_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return bool(sys.executable) and (cores or 1) > 1


class SecondCore:
    """Takes one piece of work. If there is no process, or it fails in any way, the work is done by the caller."""

    def __init__(self, wanted: bool) -> None:
        self.process = _started() if wanted and has_spare_core() else None
        self.courier = ThreadPoolExecutor(1)

    def start(self, work: Callable[[], Result]) -> Callable[[], Result]:
        """Return a function that waits for the result."""
        from rmcpc.runtime.tasks import pack, receive

        if (process := self.process) is None:
            return work
        try:
            reply = self.courier.submit(process.communicate, pack(work))
        except InputError:
            return work

        def result() -> Result:
            sent = reply.result()[0]
            return work() if process.returncode else cast(Result, receive(sent, ())[1])

        return result

    def close(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.courier.shutdown()
            with suppress(OSError), self.process:
                pass  # Leaving the block closes its pipes, and waits for its end.


def _started() -> "subprocess.Popen[bytes] | None":
    command = [sys.executable, "-P", "-c", f"import {__name__} as second; second.serve()"]
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    try:
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=settings
        )
    except OSError:
        return None


def serve() -> None:
    """The second process's whole life. It answers only if the work succeeds."""
    with open(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # What a user's problem prints must not end up in the reply.
        from rmcpc.emulation import table_search
        from rmcpc.numerics import trust_region
        from rmcpc.runtime.tasks import pack, perform

        table_search.compile_ahead()
        trust_region.compile_ahead()
        from rmcpc.cli.report.page import load_drawing

        load_drawing()
        for needed in ("rmcpc.cli.report.sections", "rmcpc.emulation.solver"):
            import_module(needed)
        replies.write(perform("maps", pack((call, ())), 0, sys.stdin.buffer.read()))
    os._exit(0)  # The command is waiting, and there is nothing to tidy.
