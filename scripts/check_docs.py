"""Run the manual's commands as they are written, from a wheel installed outside the checkout.

python scripts/check_docs.py                      every page; over an hour
python scripts/check_docs.py --quick              without those, and without the published data
python scripts/check_docs.py docs/tasks.md --skip assess

Each page runs from top to bottom in an empty folder. The wheel borrows the packages of the Python
that runs this. A command that is not run must at least have settings that compose.
"""

import argparse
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
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# What the manual calls by its path. The package itself must come from the wheel.
LENT = ("train.py", "experiments", "scripts")
OURS = r"(\w+=\S+ )*(pmtorch|python|pytest|scripts/\w+)(\s|$)"
# Never run: they make a venv, need the checkout's tests, or stand for a name of the reader's own.
NOT_LITERAL = r"scripts/(setup|run|test|benchmark|check_)|^pytest|\b(COMMAND|DIR|FILE|STUDY|A,B)\b"
COSTLY = r"experiments?[/=]|scripts/|data=(?!demo|files)|load_data\(\"(?!demo|files)"


class Step(NamedTuple):
    kind: str  # sh, python, or the name of a file that the page spells out
    text: str

    @property
    def label(self) -> str:
        return self.text if self.kind == "sh" else f"({self.kind}) {self.text.splitlines()[0]} ..."


def steps(page: Path) -> Iterator[Step]:
    """A page's blocks of Python share their names, so they come last, as one program."""
    pieces, program = re.split(r"```(\w*)\n(.*?)```", page.read_text("utf-8"), flags=re.S), ""
    for prose, language, code in zip(*(iter([*pieces, "", ""]),) * 3, strict=True):
        spans = [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose)]
        for span in spans:
            if re.match(OURS, span) and re.search(r"\w=|\.py|--\w", span):
                yield Step("sh", span)
        if language == "python":
            program += code
        elif language == "yaml" and (names := re.findall(r"(\w+\.yaml)`", prose)):
            yield Step(names[-1], code)
        elif language in ("sh", "bash", ""):
            for line in re.sub(r"\\\n\s*", "", code).splitlines():
                if re.match(OURS, line):
                    yield Step("sh", re.sub(r"\s+#.*", "", line))
    if program:
        yield Step("python", program)


def dry_run(step: Step) -> None:
    """Raises if the step could not even start. Files that a page spells out must be there."""
    if step.kind == "python":
        compile(step.text, "the manual", "exec")
        return
    program, *words = shlex.split(re.sub(r"^(\w+=\S+ )*", "", step.text))
    if program == "python" and words[0] != "train.py":
        source = (ROOT / words[0]).read_text("utf-8")
        unknown = [w for w in words[1:] if re.fullmatch(r"[-a-z_]+", w) and w not in source]
        assert not unknown, f"{words[0]} knows nothing of {unknown}"
    elif program in ("python", "scripts/run"):
        _compose("train", words[program == "python" :])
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


def installed(folder: Path) -> dict[str, str]:
    """The environment of a new venv that has the wheel."""
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    venv.create(home := folder / "venv", symlinks=True)
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    install = ["--python", home / "bin" / "python", "install", "--no-deps", *folder.glob("*.whl")]
    subprocess.run([*pip, *install], check=True, env=environment)
    # A plain path, so that the lender's own editable pmtorch stays unseen.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(home)}))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    return environment | {"PATH": f"{home / 'bin'}{os.pathsep}{os.environ['PATH']}"}


def check(page: Path, skip: str, environment: dict[str, str]) -> Iterator[tuple[str, Step]]:
    """In the current folder."""
    done, unmade = set[Step](), list[str]()
    for step in steps(page):
        if step.kind not in ("sh", "python"):
            Path(step.kind).write_text(step.text, "utf-8")
            continue
        if step in done:
            continue
        done.add(step)
        literal = step.kind == "python" or not re.search(NOT_LITERAL, step.text)
        try:
            if not literal or re.search("|".join([skip, *unmade]), step.text):
                unmade += [re.escape(out) + r"\b" for out in re.findall(r"out=(\S+)", step.text)]
                dry_run(step)
                yield "composed", step
                continue
            shell = ["bash" if step.kind == "sh" else "python", "-c", step.text]
            ran = subprocess.run(shell, env=environment, check=True, capture_output=True, text=True)
            with open("transcript.txt", "a", encoding="utf-8") as transcript:
                transcript.write(f"$ {step.label}\n{ran.stderr}{ran.stdout}\n")
            yield "ran", step
        except Exception as error:
            print(getattr(error, "stderr", repr(error))[-2000:])
            yield "FAILED", step


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("pages", nargs="*", type=lambda name: Path(name).resolve(), default=PAGES)
    parser.add_argument("--skip", action="append", default=[], help="a regular expression")
    parser.add_argument("--quick", action="append_const", const=COSTLY, dest="skip")
    parser.add_argument("--keep", type=Path, help="a new folder, for what they write and print")
    given, counts = parser.parse_args(), Counter[str]()
    with TemporaryDirectory(prefix="pmtorch-docs-") as temporary:
        work = Path(given.keep or temporary).resolve()
        environment = installed(Path(temporary))
        for page in given.pages:
            (folder := work / page.stem).mkdir(parents=True)
            for name in LENT:
                (shutil.copy if name.endswith(".py") else shutil.copytree)(
                    ROOT / name, folder / name
                )
            os.chdir(folder)
            started = time.monotonic()
            for outcome, step in check(page, "|".join(given.skip) or "(?!)", environment):
                counts[outcome] += 1
                seconds, started = time.monotonic() - started, time.monotonic()
                print(f"{outcome:<9}{seconds:5.0f} s  {page.name}: {step.label}", flush=True)
        os.chdir(ROOT)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    return int("FAILED" in counts)


if __name__ == "__main__":
    sys.exit(main())
