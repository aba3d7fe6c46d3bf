import json
import signal
import subprocess
import sys
import time

import arviz
import pandas as pd
import pytest
import rasterio
import torch
import xarray as xr
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from pmtorch.cli.main import COMMANDS, main

SMALL = "data.stations=8 data.days=30 data.holdout=2"
QUICK = f"{SMALL} inference=laplace inference.draws=400"


def pmtorch(line):
    return main(line.split())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "fit"
    assert pmtorch(f"train model=spacetime model.weather=false {QUICK} out={out}") == 0
    return out


def test_the_run_folder(run):
    metrics = json.loads((run / "metrics.json").read_text())
    assert {"n_observations", "n_stations", "inference_seconds", "healthy", "looic"} <= set(metrics)
    summary, fitted = pd.read_csv(run / "summary.csv"), pd.read_csv(run / "fitted.csv")
    assert list(summary) == ["parameter", "mean", "sd", "q2.5", "q50", "q97.5", "ess", "r_hat"]
    assert len(fitted) == 8 * 30
    assert fitted["filled"].gt(0).all()
    assert "range_km" in arviz.from_netcdf(run / "posterior.nc").posterior


@pytest.mark.parametrize(
    ("engine", "tags"),
    [
        (
            "nuts inference.chains=2 inference.warmup=10 inference.draws=11",
            {"step_size/chain2", "nuts/divergences", "log_density/chain1"},
        ),
        ("svi inference.max_epochs=1", {"svi/elbo"}),
        ("laplace", {"mode/log_density", "laplace/pareto_k"}),
    ],
)
def test_tensorboard_follows_every_engine(engine, tags, tmp_path, capsys):
    # Enough readings for a near-Gaussian posterior, so that only the starved engines fail.
    size = "data.stations=12 data.days=120"
    assert pmtorch(f"train model=m2 {size} data.holdout=2 inference={engine} out={tmp_path}/a") == 0
    events = EventAccumulator(str(tmp_path / "a" / "tensorboard")).Reload()
    assert tags | {"trace/alpha", "result/waic"} <= set(events.Tags()["scalars"])
    assert events.Tags()["histograms"]
    assert events.Tags()["images"]
    assert events.PluginTagToContent("hparams")
    healthy = json.loads((tmp_path / "a" / "metrics.json").read_text())["healthy"]
    assert healthy == (engine == "laplace")
    assert ("NOT HEALTHY" in capsys.readouterr().out) != healthy
    assert ("is not healthy" in (tmp_path / "a" / "report.html").read_text("utf-8")) != healthy


def test_the_same_seed_gives_the_same_numbers(tmp_path):
    for name, seed in {"a": 1, "b": 1, "c": 2}.items():
        assert pmtorch(f"train model=m1 {QUICK} seed={seed} out={tmp_path / name}") == 0
    a, b, c = ((tmp_path / name / "summary.csv").read_bytes() for name in "abc")
    assert a == b != c
    assert pmtorch(f"compare runs=[{tmp_path}/a,{tmp_path}/c] out={tmp_path}/both") == 0
    assert pd.read_csv(tmp_path / "both" / "comparison.csv")["difference"].max() < 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("trian", "train"),
        ("train model=m4", "There is no model=m4"),
        ("train model.harmonic=[1]", "model.harmonics"),
        ("train model.kernel=cubic", "model.kernel"),
        ("train model.priors.rho=[beta,3]", "[beta, a, b]"),
        ("train model=m1,m2", "add -m"),
        ("train inference=gibbs", "does not offer"),
        ("train guide=flow", "inference=svi"),
        ("train data.start=1999-01-01 data.end=1999-02-01", "no readings"),
        ("train data=files", "data.readings"),
        ("predict", "run=DIR"),
        ("predict run=nowhere horizon=1", "no folder"),
        ("predict run={run}", "Say what to predict"),
        ("predict run={run} horizon=1 out={run}", "holds the results of train"),
        ("compare runs=[{run}]", "two different runs"),
        ("train out={run}", "overwrite=true"),
        ("train out={run}/data overwrite=true", "never replaces"),
    ],
)
def test_bad_input_gets_a_short_error(line, message, run, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert pmtorch(line.format(run=run)) == 2
    error = capsys.readouterr().err
    assert message in error
    assert len(error) < 500
    assert not list(tmp_path.glob("runs/*"))


def test_cuda_without_a_gpu(monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    assert pmtorch("train device=cuda") == 2
    assert "Use device=cpu" in capsys.readouterr().err


def test_overwrite_keeps_a_users_own_files(tmp_path):
    line = f"simulate stations=4 days=9 out={tmp_path}/a"
    assert pmtorch(line) == 0
    (tmp_path / "a" / "notes.txt").write_text("mine")
    assert pmtorch(f"{line} days=5 overwrite=true") == 0
    assert (tmp_path / "a" / "notes.txt").read_text() == "mine"
    assert len(pd.read_csv(tmp_path / "a" / "readings.csv")) == 20


def test_simulated_files_can_be_fitted(tmp_path):
    assert pmtorch(f"simulate model=spde stations=9 days=20 out={tmp_path}/s") == 0
    files = " ".join(f"data.{x}={tmp_path}/s/{x}.csv" for x in ("readings", "stations"))
    assert (
        pmtorch(f"train model=spde data=files {files} inference.method=mode out={tmp_path}/fit")
        == 0
    )
    truth, summary = (pd.read_csv(tmp_path / name) for name in ("s/truth.csv", "fit/summary.csv"))
    assert set(truth["parameter"]) == set(summary["parameter"])


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_fit_is_no_run(how, tmp_path):
    command = [sys.executable, "-m", "pmtorch", "train", "inference.draws=100000", "out=fit"]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, preexec_fn=heed_interrupts
    ) as fit:
        while fit.poll() is None and not list(tmp_path.glob("*/tensorboard/*")):
            time.sleep(0.1)
        fit.send_signal(how)
        error = fit.communicate()[1]
    assert b"Traceback" not in error
    left = list(tmp_path.iterdir())
    assert len(left) == (how == signal.SIGKILL)
    for folder in left:
        assert "partial" in folder.name
        assert pmtorch(f"predict run={folder} horizon=1 out={tmp_path}/p") == 2


def heed_interrupts():
    """A shell's background jobs inherit an order to ignore them."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_needs_no_torch(command):
    line = [sys.executable, "-X", "importtime", "-m", "pmtorch", *command.split(), "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "Examples:" in done.stdout
    assert "| torch" not in " ".join(done.stderr.split())


def test_maps_carry_their_crs(run, tmp_path):
    assert pmtorch(f"predict run={run} cell_km=20 date=2023-01-09 out={tmp_path}/m") == 0
    maps = xr.load_dataset(tmp_path / "m" / "maps.nc")
    for name in ("mean", "sd", "p_exceed"):
        assert (tmp_path / "m" / "figures" / f"{name}_2023-01-09.png").is_file()
        with rasterio.open(tmp_path / "m" / f"{name}.tif") as raster:
            assert raster.crs.is_projected
            cell = maps[name].to_dataframe().dropna().reset_index().iloc[3]
            assert next(raster.sample([(cell["x"], cell["y"])]))[0] == pytest.approx(cell[name])


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("predict horizon=3", "predictions.csv"),
        ("validate scheme=holdout", "validation.csv"),
        ("validate scheme=forecast until=2023-01-22", "validation.csv"),
        ("assess cell_km=30 draws=40 folds=3", "assessment.csv"),
    ],
)
def test_commands_on_a_run(line, file, run, tmp_path, capsys):
    assert pmtorch(f"{line} run={run} out={tmp_path}/a") == 0
    assert len(pd.read_csv(tmp_path / "a" / file)) >= 8
    said = capsys.readouterr().out
    assert "simulated" in said
    assert str(tmp_path / "a" / "report.html") in said


def test_the_check_of_a_gpu_needs_one(monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    assert pmtorch("gpu") == 2
    assert "finds no GPU" in capsys.readouterr().err
