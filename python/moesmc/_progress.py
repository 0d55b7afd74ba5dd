"""A progress bar for terminals and notebooks, which is gone when the job ends."""

from __future__ import annotations

import html
import importlib
import shutil
import sys
import time
from typing import Any

# Seconds before a bar first shows, and between its updates.
_DELAY = 0.3
_INTERVAL = 0.2
_WIDTH = 24


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Bar:
    def __init__(self, job: str, is_wanted: bool | None) -> None:
        self.job, self.is_notebook = job, _is_notebook()
        is_watched = self.is_notebook or bool(sys.stderr and sys.stderr.isatty())
        self.is_wanted = is_watched if is_wanted is None else is_wanted
        self.started = time.monotonic()
        self.due = self.started + _DELAY
        # The length of the terminal's line, and the notebook's output.
        self.drawn = 0
        self.handle: Any = None

    def show(self, progress: tuple[int, int | None, str] | None) -> None:
        now = time.monotonic()
        if not self.is_wanted or progress is None or now < self.due:
            return
        self.due = now + _INTERVAL
        done, total, what = progress
        text = (
            f"{self.job}: {f'{done}/{total} ' if total else ''}{what}, {now - self.started:.0f} s"
        )
        if self.is_notebook:
            size = f' value="{done}" max="{total}"' if total else ""
            self.display(f"<progress{size}></progress> {html.escape(text)}")
        elif total:
            self.write(f"[{'#' * (_WIDTH * min(done, total) // total):<{_WIDTH}}] {text}")
        else:
            self.write(text)

    def clear(self) -> None:
        if self.handle is not None:
            self.display("")
        if self.drawn:
            self.write("")

    def write(self, line: str) -> None:
        line = line[: shutil.get_terminal_size().columns - 1]
        print(f"\r{line:<{self.drawn}}", end="" if line else "\r", file=sys.stderr, flush=True)
        self.drawn = len(line)

    def display(self, markup: str) -> None:
        display = importlib.import_module("IPython.display")
        if self.handle is None:
            self.handle = display.display(display.HTML(markup), display_id=True)
        else:
            self.handle.update(display.HTML(markup))
