"""Hydra's sweepers and launchers, with each fit in a process of its own.

So a fit that crashes, or runs out of memory, takes no other with it.
"""

import json
import math
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from hydra import initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from pmtorch.core.config import CONF, GROUPS, Config, compose, own_hydra, plain, prepared, quoted
from pmtorch.core.errors import InputError
from pmtorch.tasks.objectives import is_better_high, require_objective
from pmtorch.tasks.runs.folder import default_out, emptied, write_json

KIND = "sweep"
JOBS = "jobs"


def sweep(*overrides: str) -> pd.DataFrame:
    """Fit each combination of some settings, and rank the fits, as `pmtorch train -m` does.

    Each fit runs in a process of its own, and writes a run in the sweep's folder.

    Args:
        *overrides: Settings as they are written on the command line, such as "model=m1,m2" and
            "out=both". Commas separate the values to try, and "objective=" names the figure to rank
            by.

    Returns:
        A table with a row for each fit, the best first and any that failed last. Its columns are
            `run`, each setting that differs, the objective, `healthy`, `n_observations`,
            `inference_seconds` and `error`.

    Raises:
        InputError: A setting is unknown, or the sweep cannot start.
    """
    from pmtorch.report import ranking  # not at the top, where each job's launcher would wait

    ready = prepared(overrides, sweep=True)
    config = compose("train", _one_job(ready))
    require_objective(config["objective"])
    out = Path(config["out"]).expanduser() if config["out"] else default_out(KIND)
    settings = [
        f"out={quoted(str(out.resolve()))}",
        f"hydra.sweep.dir={quoted(str(out / JOBS))}",
        "hydra.sweep.subdir=.",
        "hydra.output_subdir=null",
        "hydra.job.chdir=false",
        "hydra/job_logging=none",
        "hydra/hydra_logging=none",
    ]
    with emptied(out, KIND, config["overwrite"]):
        try:
            _launch([*(o for o in ready if not o.startswith("out=")), *settings])
        finally:
            table = pd.DataFrame()
            if any((out / JOBS).glob("*.json")):
                table = ranking.publish(out / JOBS, KIND, config["objective"])
    return table


def _one_job(overrides: Sequence[str]) -> list[str]:
    """The settings of one job, by which a mistyped key is found before any has started."""
    single = []
    for text, parsed in zip(
        overrides, OverridesParser.create().parse_overrides(list(overrides)), strict=True
    ):
        key = text.partition("=")[0]
        if parsed.is_sweep_override():
            if key in ("out", "objective"):
                raise InputError(f"A sweep has one {key}. Give {key}= a single value.")
            text = f"{key}={next(parsed.sweep_string_iterator()) if key in GROUPS else 'null'}"
        if not key.lstrip("+~").startswith("hydra"):
            single.append(text)
    return single


def _launch(overrides: Sequence[str]) -> None:
    """Run the sweeper that the overrides choose.

    This avoids `hydra.main`, whose argument parser Python 3.14 rejects: one of its help texts is
    not a string.
    """
    try:
        with own_hydra(), initialize_config_dir(str(CONF), "sweeps", version_base="1.3"):
            application = GlobalHydra.instance().hydra
            assert application is not None
            application.multirun("train", job, [*overrides, "hydra.mode=MULTIRUN"])
    except HydraException as error:
        message = f"The sweep cannot start: {str(error).splitlines()[0]}"
        if "hydra/" in str(error):
            message += " Optuna and Slurm need: pip install '.[sweeps]'"
        raise InputError(message) from None


def job(settings: Any) -> float:
    """Run one fit. Return what a sweeper should lower, which is infinite if the fit failed."""
    config, hydra_job = plain(settings), HydraConfig.get()
    out, number = Path(config["out"]), hydra_job.job.num
    name = f"{number}-{config['model']['name']}"
    record: Config = {"job": number, "run": name, "overrides": list(hydra_job.overrides.task)}
    record["threads"] = os.environ.get("OMP_NUM_THREADS")  # joblib shares the cores out
    print(f"Job {number} has started: {name}", file=sys.stderr, flush=True)
    log = out / JOBS / f"{number}.log"
    with log.open("wb") as output:
        fit = subprocess.run(
            [sys.executable, "-P", "-m", "pmtorch.cli.job"],
            input=json.dumps(config | {"out": str(out / name)}).encode(),
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    objective = None
    if fit.returncode == 0:
        metrics = json.loads((out / name / "metrics.json").read_text(encoding="utf-8"))
        objective = metrics.get(config["objective"])
    else:
        last = log.read_text(errors="replace").strip().splitlines()[-1:]
        record["error"] = last[0] if last and fit.returncode > 0 else "It was killed."
    write_json(record, out / JOBS / f"{number}.json")
    print(
        f"Job {number} has {'failed' if fit.returncode else 'ended'}.", file=sys.stderr, flush=True
    )
    if not isinstance(objective, int | float):
        return math.inf
    return -objective if is_better_high(config["objective"]) else objective
