"""Runs the tutorial, and fails unless it prints what its page shows and draws all its figures.

With `--write`, it puts the new output in the page and the new figures beside this file.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import moesmc

HERE = Path(__file__).resolve().parent
PAGE = HERE.with_suffix(".md")
BLOCK = re.compile(r"```(python|sh|text)\n(.*?)```", re.DOTALL)
FIGURE = re.compile(r"\]\(tutorial/(\S+\.png)\)")


def with_fresh_output(page: str) -> str:
    """Runs each block of code, and fills each block of text with what the last one printed."""
    names: dict[str, object] = {}
    printed = io.StringIO()

    def run(block: re.Match[str]) -> str:
        nonlocal printed
        kind, code = block.groups()
        if kind == "text":
            return "```text\n" + re.sub(r" +\n", "\n", printed.getvalue()) + "```"
        if kind == "sh":
            subprocess.run(["sh", "-ec", code], check=True, stdout=subprocess.DEVNULL)
        else:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, names)
        return block[0]

    return BLOCK.sub(run, page)


def main(writes: bool) -> None:
    warnings.simplefilter("error", moesmc.MoesmcWarning)
    os.environ["MPLBACKEND"] = "agg"
    page = PAGE.read_text()
    with tempfile.TemporaryDirectory() as desk:
        shutil.copytree(HERE.parents[1] / "examples", Path(desk, "examples"))
        os.chdir(desk)
        fresh = with_fresh_output(page)
        for figure in FIGURE.findall(page):
            if not Path(figure).is_file():
                sys.exit(f"the tutorial did not draw {figure}")
            if writes:
                shutil.copy(figure, HERE)
        os.chdir(HERE)
    if writes:
        PAGE.write_text(fresh)
    elif fresh != page:
        sys.exit(f"{PAGE} shows other output than it now prints; run {__file__} --write")


if __name__ == "__main__":
    main("--write" in sys.argv)
