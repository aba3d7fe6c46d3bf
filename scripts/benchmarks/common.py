"""What the benchmarks share. Each prints one Markdown section of docs/performance.md."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch

from pmtorch.core.config import compose
from pmtorch.core.memory import HOST
from pmtorch.io.catalog import load_data
from pmtorch.models.families import build_model

PEERS = Path(__file__).resolve().with_name("peers")


def one_core() -> None:
    """Hold this process, and every peer that it starts, to one core."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")})
    torch.set_num_threads(1)


def model_of(*settings: str, device: torch.device = HOST) -> Any:
    config = compose("train", settings)
    return build_model(load_data(config["data"]), config["model"], device)


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest wall time in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """Do some work in a process of its own, so that its peak memory is its own too."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        found = pool.submit(work, *arguments).result()
    print(arguments, found, file=sys.stderr, flush=True)
    return found


def command(line: str, folder: Path) -> tuple[float, float]:
    """The seconds and the peak GB of one pmtorch command, in a process of its own."""
    words, started = [sys.executable, "-m", "pmtorch", *line.split()], time.perf_counter()
    process = subprocess.Popen(words, cwd=folder, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"pmtorch {line} failed.")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9


def peer(script: str, *arguments: Any) -> Any:
    """Run peers/<script> in R or in the peers' Python. Its last line of output is JSON."""
    python = os.environ.get("PMTORCH_PEER_PYTHON", sys.executable)
    command = ["Rscript" if script.endswith(".R") else python, PEERS / script, *map(str, arguments)]
    with TemporaryDirectory() as scratch:  # compilers leave files where they run
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"The peer {script} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.strip().splitlines()[-1])


def require(agree: bool, what: str) -> None:
    """A speed means nothing beside a different answer."""
    if not agree:
        sys.exit(f"The answers differ: {what}")


def peak_gb() -> float:
    """Of this process."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def section(title: str, method: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(f"## {title}\n\n{method}\n\n{table}\n", flush=True)
