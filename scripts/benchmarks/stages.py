"""Where the time of one whole command goes."""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from common import command, section

# The command announces each stage as it begins.
LINE = "train model=m3 data=emilia out=run"
ANNOUNCED = ("emilia:", "Writing the report")


def main(folder: Path) -> None:
    helping, started = command("--help", folder)[0], time.perf_counter()
    line = [sys.executable, "-m", "pmtorch", *LINE.split()]
    with subprocess.Popen(
        line, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as fit:
        loaded, fitted = [time.perf_counter() for said in fit.stderr if said.startswith(ANNOUNCED)]
    ended, metrics = time.perf_counter(), json.loads((folder / "run/metrics.json").read_text())
    stages = {
        "Imports, config and data": loaded - started,
        "Inference, by `nuts`": metrics["inference_seconds"],
        "Summary, WAIC, LOO and gaps": fitted - loaded - metrics["inference_seconds"],
        "Files, report and TensorBoard": ended - fitted,
        "The whole process": ended - started,
    }
    section(
        "One whole command",
        f"`pmtorch train model=m3 data=emilia`. `pmtorch --help` takes {helping:.2f} s.",
        ["Stage", "Seconds", "Share"],
        [[name, f"{s:.1f}", f"{s / (ended - started):.0%}"] for name, s in stages.items()],
    )


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        main(Path(name))
