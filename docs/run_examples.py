"""Run the guides' examples: ``python docs/run_examples.py [GUIDE...]``, such as ``cpue``.

Each guide gets a process, and a folder from ``sbt-bayes init`` with a small fit in
``results/condition``. Its ``bash`` and ``python`` blocks run in order. A ``toml`` or ``python``
block whose first line is ``# NAME.ext`` is saved under that name instead. The API's examples
are run likewise, under the name ``api``, and so are a notebook's code cells, by plain Python.
"""

import contextlib
import json
import multiprocessing
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

import sbt_bayes
from sbt_bayes.cli.app import main as program

GUIDES = Path(__file__).resolve().parent / "guides"
API = GUIDES.with_name("reference") / "examples.py"
BLOCK = re.compile(r"(?ms)^```([^\n]*)\n(.*?)^```$")
FILE_NAME = re.compile(r"# ([\w-]+\.\w+)\n")


def prepare(folder: Path) -> None:
    """The example, with a quick fit."""
    settings = tomllib.loads(sbt_bayes.init(folder).read_text(encoding="utf-8"))["condition"]
    config = {"condition": settings | {"sampler": {"chains": 2, "draws": 100}}}
    out = folder / "results" / "condition"
    sbt_bayes.condition(folder / "data", out=out, config=config, mode_only=True)


def blocks_of(guide: Path) -> list[tuple[str, str]]:
    """The language and the text of each block of code."""
    whole = guide.read_text(encoding="utf-8")
    if guide.suffix == ".ipynb":
        cells = json.loads(whole)["cells"]
        return [("python", "".join(x["source"])) for x in cells if x["cell_type"] == "code"]
    return [("python", whole)] if guide == API else BLOCK.findall(whole)


def run_guide(guide: Path, folder: Path) -> None:
    """Run one guide's blocks. The first failure ends the process."""
    names: dict[str, Any] = {"__name__": "__main__"}
    with contextlib.chdir(folder):
        sys.path.insert(0, str(folder))
        for language, text in blocks_of(guide):
            if language in ("toml", "python") and (name := FILE_NAME.match(text)):
                Path(name[1]).write_text(text, encoding="utf-8")
            elif language == "python":
                exec(compile(text, guide.name, "exec"), names)
            elif language == "bash":
                for line in text.replace("\\\n", " ").splitlines():
                    run_command(shlex.split(line, comments=True))


def run_command(words: list[str]) -> None:
    """Run a command with no shell. The program runs in this process, to be imported only once."""
    if not words:
        return
    print("$", shlex.join(words), flush=True)
    if words[0] != "sbt-bayes":
        subprocess.run(
            [sys.executable if words[0] == "python" else words[0], *words[1:]], check=True
        )
        return
    try:
        program(words[1:])
    except SystemExit as stop:
        if stop.code:
            raise


def main(stems: list[str]) -> int:
    """Returns the number of guides that failed."""
    known = {
        guide.stem: guide for guide in sorted([*GUIDES.glob("*.md"), *GUIDES.glob("*.ipynb")])
    } | {"api": API}
    guides = [known[stem] for stem in stems or known]
    failed = 0
    with tempfile.TemporaryDirectory() as scratch:
        prepare(Path(scratch, "example"))
        for guide in guides:
            folder = shutil.copytree(Path(scratch, "example"), Path(scratch, f"{guide.stem} guide"))
            start = time.monotonic()
            process = multiprocessing.get_context("spawn").Process(
                target=run_guide, args=(guide, folder)
            )
            process.start()
            process.join()
            failed += bool(process.exitcode)
            verdict = "FAILED" if process.exitcode else "ok"
            print(f"== {guide.name}: {verdict} in {time.monotonic() - start:.0f} s", flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
