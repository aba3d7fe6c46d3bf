import argparse
import json
import os
import subprocess
import sys

import joblib
import pandas as pd
import pytest

from pmtorch import InputError
from pmtorch.api import sweeps
from pmtorch.report.ranking import ranked

SMALL = "data.stations=5 data.days=20 inference=laplace inference.draws=200 out=sweep"


def sweep(settings, folder):
    command = [sys.executable, "-m", "pmtorch", "train", "-m", *f"{SMALL} {settings}".split()]
    free = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    done = subprocess.run(command, cwd=folder, env=free, capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done, pd.read_csv(folder / "sweep" / "sweep.csv")


def test_a_parallel_grid_survives_a_failed_job(tmp_path):
    launcher = "hydra/launcher=joblib hydra.launcher.n_jobs=2"
    done, table = sweep(f"model=m1 model.covariates=altitude,moon,traffic {launcher}", tmp_path)
    assert done.returncode == 1
    assert table["model.covariates"].iloc[-1] == "moon"
    assert "moon" in table["error"].iloc[-1]
    assert table["looic"][0] < table["looic"][1]
    threads = json.loads((tmp_path / "sweep" / "jobs" / "0.json").read_text())["threads"]
    assert int(threads) == max(1, joblib.cpu_count() // 2)


def test_a_sweep_needs_no_argument_parser(monkeypatch, tmp_path):
    """Python 3.14 refuses a help text that is no string, and Hydra's parser has one."""

    def refuse(*names, **options):
        raise ValueError("badly formed help string")

    names = []
    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", refuse)
    monkeypatch.setattr(sweeps, "job", lambda settings: names.append(settings.model.name))
    sweeps.sweep("model=m1,m2", f"out={tmp_path / 'sweep'}")
    assert names == ["m1", "m2"]


def test_an_unknown_launcher_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"cannot start.*hydra/launcher/moon"):
        sweeps.sweep("model=m1,m2", "hydra/launcher=moon", f"out={tmp_path / 'sweep'}")


def test_an_unknown_objective_is_refused_before_the_first_trial(tmp_path):
    with pytest.raises(InputError, match=r"objective=looc is no number.*looic"):
        sweeps.sweep("model=m1,m2", "objective=looc", f"out={tmp_path / 'sweep'}")
    assert not (tmp_path / "sweep").exists()


def test_the_highest_elbo_ranks_first(tmp_path):
    (jobs := tmp_path / "jobs").mkdir()
    for job, elbo in enumerate([-20.0, -10.0]):
        (tmp_path / str(job)).mkdir()
        (tmp_path / str(job) / "metrics.json").write_text(json.dumps({"elbo": elbo}))
        record = {"job": job, "run": str(job), "overrides": [f"seed={job}"]}
        (jobs / f"{job}.json").write_text(json.dumps(record))
    assert ranked(jobs, "elbo")["elbo"].tolist() == [-10, -20]


def test_optuna_minimises_the_objective(tmp_path):
    pytest.importorskip("optuna", reason="needs the `sweeps` extra")
    sweeper = "hydra/sweeper=optuna hydra.sweeper.n_trials=2 hydra.sweeper.n_jobs=1"
    space = "model=spacetime model.scale=interval(0.5,2) objective=cv_crps inference.method=mode"
    done, table = sweep(f"{space} {sweeper}", tmp_path)
    assert done.returncode == 0
    best = (tmp_path / "sweep" / "jobs" / "optimization_results.yaml").read_text()
    assert float(best.split("best_value:")[1]) == pytest.approx(table["cv_crps"].min())


@pytest.mark.slow
def test_submitit_in_its_local_mode(tmp_path):
    pytest.importorskip("submitit", reason="needs the `sweeps` extra")
    done, table = sweep("model=m1,m2 hydra/launcher=submitit_local", tmp_path)
    assert done.returncode == 0
    assert set(table["run"]) == {"0-m1", "1-m2"}
    assert table["looic"].is_monotonic_increasing
