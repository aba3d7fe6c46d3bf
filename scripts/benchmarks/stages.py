"""Where the time of one whole command goes."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from common import command, one_core, section

# The command announces each stage as it begins.
LINE = "train model=m3 data=emilia out=run"
ANNOUNCED = ("emilia:", "Writing the report")


def clocks(pid: int) -> tuple[float, float]:
    """The process's CPU seconds, and the wall's."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), time.perf_counter()


def main(folder: Path) -> None:
    helping, line = command("--help", folder)[0], [sys.executable, "-m", "pmtorch", *LINE.split()]
    fit = subprocess.Popen(
        line, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )
    (loaded, began), (fitted, ended) = [
        clocks(fit.pid) for said in fit.stderr if said.startswith(ANNOUNCED)
    ]
    whole, metrics = sum(os.wait4(fit.pid, 0)[2][:2]), (folder / "run/metrics.json").read_text()
    inference = json.loads(metrics)["inference_seconds"] * (fitted - loaded) / (ended - began)
    stages = {
        "Imports, config and data": loaded,
        "Inference, by `nuts`": inference,
        "Summary, WAIC, LOO and gaps": fitted - loaded - inference,
        "Files, report and TensorBoard": whole - fitted,
    }
    section(
        "One whole command",
        f"Shares of the CPU time of `pmtorch {LINE.removesuffix(' out=run')}`, on one core. "
        f"`pmtorch --help` takes {helping:.2f} s.",
        ["Stage", "Share"],
        [[name, f"{seconds / whole:.0%}"] for name, seconds in stages.items()],
    )
    print(f"{whole:.1f} CPU seconds in all", file=sys.stderr)


if __name__ == "__main__":
    one_core()
    with TemporaryDirectory() as name:
        main(Path(name))
