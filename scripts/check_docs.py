"""Run the manual's commands as they are written, from a wheel installed outside the checkout.

python scripts/check_docs.py              every page, the gallery and the notebook; over two hours
python scripts/check_docs.py --jobs 2     the same, two pages at a time
python scripts/check_docs.py --quick      without the experiments and the published data
python scripts/check_docs.py docs/tasks.md --skip assess

Each page runs from top to bottom in an empty folder. The wheel borrows the packages of the Python
that runs this. A command that is not run must at least have settings that compose.
"""

import argparse
import json
import os
import re
import shlex
import shutil
import site
import subprocess
import sys
import sysconfig
import time
import venv
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
GALLERY = sorted(ROOT.glob("docs/gallery/*.md"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *GALLERY]
NOTEBOOKS = sorted(ROOT.glob("docs/*.ipynb"))
# What the manual calls by its path. The package itself must come from the wheel.
LENT = ("train.py", "experiments", "scripts")
FENCED_BLOCK = re.compile(r"```(?P<language>\w*)\n(?P<code>.*?)```", re.S)
VARIABLES = r"(\w+=\S+ )*"
OUR_COMMAND = VARIABLES + r"(pmtorch|python|pytest|scripts/\w+)(\s|$)"
# Never run: they make a venv, need the checkout, or stand for a name of the reader's own.
NOT_LITERAL = (
    r"scripts/(setup|run|test|site|benchmark|check_|gallery)"
    r"|^pytest|\b(COMMAND|DIR|FILE|STUDY|A,B)\b"
)
COSTLY = r"experiments?[/=]|scripts/|data=(?!demo|files)|load_data\(\s*\"(?!demo|files)"
RUN_NOTEBOOK = """\
import nbclient, nbformat
nbclient.NotebookClient(nbformat.read({path!r}, as_version=4), kernel_name="python3").execute()
"""


class Step(NamedTuple):
    """One thing that a page tells its reader to run or to write."""

    kind: str  # sh, python, notebook, or the name of a file that the page spells out
    text: str

    @property
    def label(self) -> str:
        """The step in one line."""
        if self.kind == "sh":
            return self.text
        return f"({self.kind}) {self.text.splitlines()[0]} ..."

    @property
    def is_file(self) -> bool:
        """Whether the step is a file to write, and nothing to run."""
        return self.kind not in ("sh", "python", "notebook")


def steps(page: Path) -> Iterator[Step]:
    """Yield the steps of a Markdown page or a notebook, in the order in which they are run.

    A page's blocks of Python share their names, so they come last, as one program.
    """
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
        yield Step("notebook", "\n".join("".join(cell["source"]) for cell in cells))
        return
    program = ""
    prose_start = 0
    for block in FENCED_BLOCK.finditer(text):
        prose = text[prose_start : block.start()]
        prose_start = block.end()
        yield from _commands_in_prose(prose)
        if block["language"] == "python":
            program += block["code"]
        elif block["language"] == "yaml":
            file_names = re.findall(r"(\w+\.yaml)`", prose)
            if file_names:
                yield Step(file_names[-1], block["code"])
        elif block["language"] in ("sh", "bash", ""):
            yield from _commands_in_block(block["code"])
    yield from _commands_in_prose(text[prose_start:])
    if program:
        yield Step("python", program)


def _commands_in_prose(prose: str) -> Iterator[Step]:
    for span in re.findall(r"`([^`]+)`", prose):
        command = " ".join(span.split())
        # Without an argument, as in `pmtorch train`, the prose only names the command.
        has_arguments = re.search(r"\w=|\.py|--\w", command)
        if re.match(OUR_COMMAND, command) and has_arguments:
            yield Step("sh", command)


def _commands_in_block(code: str) -> Iterator[Step]:
    joined = re.sub(r"\\\n\s*", "", code)
    for line in joined.splitlines():
        if re.match(OUR_COMMAND, line):
            yield Step("sh", re.sub(r"\s+#.*", "", line))


def dry_run(step: Step) -> None:
    """Raise an error if the step could not even start. The page's own files must be there."""
    if step.kind != "sh":
        compile(step.text, "the manual", "exec")
        return
    program, *words = shlex.split(re.sub(f"^{VARIABLES}", "", step.text))
    if program == "python" and words[0] == "train.py":
        _compose("train", words[1:])
    elif program == "python":
        source = (ROOT / words[0]).read_text("utf-8")
        names = [word for word in words[1:] if re.fullmatch(r"[-a-z_]+", word)]
        unknown = [name for name in names if name not in source]
        assert not unknown, f"{words[0]} knows nothing of {unknown}"
    elif program == "scripts/run":
        _compose("train", words)
    elif program == "pmtorch" and words[0].isalpha() and words[0].islower():
        _compose(words[0], words[1:])
    elif program == "pytest":
        assert all((ROOT / word).exists() for word in words if word.startswith("tests/"))


def _compose(command: str, words: list[str]) -> None:
    from pmtorch.api.sweeps import _one_job
    from pmtorch.cli.main import COMMANDS
    from pmtorch.core.config import compose, prepared
    from pmtorch.models.families import family_of
    from pmtorch.tasks.fitting import engine_for

    assert command in COMMANDS, f"There is no command {command}"
    settings = [word for word in words if not word.startswith("-") and word not in ("...", "…")]
    if "-m" in words:
        compose(command, _one_job(prepared(settings, sweep=True)))
        return
    config = compose(command, settings)
    if command == "train":
        family_of(config["model"]).options.parse(config["model"], "model")
        engine_for(config)


def install_wheel(folder: Path) -> dict[str, str]:
    """Build the wheel, install it in a new venv, and return the variables that activate that."""
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    home = folder / "venv"
    venv.create(home, symlinks=True)
    environment = dict(os.environ)
    environment.pop("PYTHONPATH", None)
    install = ["--python", home / "bin" / "python", "install", "--no-deps", *folder.glob("*.whl")]
    subprocess.run([*pip, *install], check=True, env=environment)
    # A plain path, so that the lender's own editable pmtorch stays unseen.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(home)}))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    environment["PATH"] = f"{home / 'bin'}{os.pathsep}{os.environ['PATH']}"
    # A kernel that the user has registered would run the notebook with another Python.
    environment["JUPYTER_DATA_DIR"] = str(folder / "jupyter")
    return environment


def run(step: Step, page: Path, environment: dict[str, str]) -> subprocess.CompletedProcess[str]:
    """Run one of the page's steps in the current folder, and raise an error if it fails."""
    if step.kind == "sh":
        command = ["bash", "-c", step.text]
    elif step.kind == "python":
        command = ["python", "-c", step.text]
    else:
        command = ["python", "-c", RUN_NOTEBOOK.format(path=str(page))]
    return subprocess.run(
        command, env=environment, check=True, capture_output=True, encoding="utf-8"
    )


def outcomes(
    page: Path, skip: list[str], environment: dict[str, str]
) -> Iterator[tuple[str, Step]]:
    """Take the page's steps in the current folder, and yield each with what became of it."""
    skip = list(skip)
    done = set[Step]()
    for step in steps(page):
        if step.is_file:
            Path(step.kind).write_text(step.text, "utf-8")
            continue
        if step in done:
            continue
        done.add(step)
        is_literal = step.kind != "sh" or not re.search(NOT_LITERAL, step.text)
        is_skipped = any(re.search(pattern, step.text) for pattern in skip)
        try:
            if is_literal and not is_skipped:
                ran = run(step, page, environment)
                with open("transcript.txt", "a", encoding="utf-8") as transcript:
                    transcript.write(f"$ {step.label}\n{ran.stderr}{ran.stdout}\n")
                yield "ran", step
            else:
                # Its folder is not made, so no later step that names the folder can run.
                for folder in re.findall(r"out=(\S+)", step.text):
                    skip.append(re.escape(folder) + r"\b")
                dry_run(step)
                yield "composed", step
        except Exception as error:
            print(getattr(error, "stderr", repr(error))[-2000:])
            yield "FAILED", step


def check(page: Path, work: Path, skip: list[str], environment: dict[str, str]) -> Counter[str]:
    """Check one page in a new folder under `work`. Print each step's outcome, and count them."""
    name = f"{page.parent.name}/{page.name}"
    folder = work / page.parent.name / page.stem
    folder.mkdir(parents=True)
    for lent in LENT:
        if (ROOT / lent).is_dir():
            shutil.copytree(ROOT / lent, folder / lent)
        else:
            shutil.copy(ROOT / lent, folder)
    counts = Counter[str]()
    with chdir(folder):
        started = time.monotonic()
        for outcome, step in outcomes(page, skip, environment):
            counts[outcome] += 1
            seconds = time.monotonic() - started
            # The line goes out in one write, so that another page's cannot break into it.
            print(f"{outcome:<9}{seconds:5.0f} s  {name}: {step.label}\n", end="", flush=True)
            started = time.monotonic()
    return counts


def main() -> int:
    """Check the pages that the command line names, and return 1 if any step failed."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("pages", nargs="*", type=Path, default=[*PAGES, *NOTEBOOKS])
    parser.add_argument("--skip", action="append", default=[], help="a regular expression")
    parser.add_argument("--quick", action="append_const", const=COSTLY, dest="skip")
    parser.add_argument("--jobs", type=int, default=1, help="how many pages run at a time")
    parser.add_argument("--keep", type=Path, help="a new folder, for what they write and print")
    given = parser.parse_args()
    pages = [page.resolve() for page in given.pages]
    with TemporaryDirectory(prefix="pmtorch-docs-") as temporary:
        work = Path(given.keep or temporary).resolve()
        environment = install_wheel(Path(temporary))
        if given.jobs > 1:
            threads = max(1, (os.cpu_count() or 1) // given.jobs)
            environment.setdefault("OMP_NUM_THREADS", str(threads))
        check_page = partial(check, work=work, skip=given.skip, environment=environment)
        # Processes and not threads, as each page needs a current folder of its own.
        with ProcessPoolExecutor(given.jobs) as pool:
            counts = sum(pool.map(check_page, pages), Counter[str]())
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    return int("FAILED" in counts)


if __name__ == "__main__":
    sys.exit(main())
