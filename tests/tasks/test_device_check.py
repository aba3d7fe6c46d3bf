"""`pmtorch gpu`, on the GPU or its stand-in."""

import pandas as pd
import pytest
import torch

import pmtorch
from pmtorch.cli.main import main
from pmtorch.core.config import choices
from pmtorch.inference import minibatch
from pmtorch.tasks import devices


@pytest.mark.slow
def test_every_job_agrees_and_the_table_is_written(accelerator, monkeypatch, tmp_path):
    monkeypatch.setattr(minibatch, "EPOCHS", 1)
    assert main(["gpu", "stations=6", "days=8", f"out={tmp_path}/check"]) == 0
    table = pd.read_csv(tmp_path / "check" / "gpu.csv")
    assert set(choices("inference")) <= set(table["job"])
    assert set(devices.SOLVERS) <= set(table["solver"])
    assert table["device"].ne("cpu").all()
    assert table["device_seconds"].gt(0).all()
    assert "agrees with the processor" in (tmp_path / "check" / "report.html").read_text()


@pytest.fixture
def one_solver(monkeypatch):
    monkeypatch.setattr(devices, "SOLVERS", {"gram": devices.SOLVERS["gram"]})
    monkeypatch.setattr(devices, "ENGINES", {})


def test_a_wrong_answer_is_noticed(accelerator, one_solver, monkeypatch, tmp_path, capsys):
    exp = torch.Tensor.exp
    monkeypatch.setattr(torch.Tensor, "exp", lambda x: exp(x) * (1 if x.is_cpu else 1.001))
    assert main(["gpu", "stations=6", "days=8", f"out={tmp_path}/check"]) == 1
    table = pd.read_csv(tmp_path / "check" / "gpu.csv").set_index("job")
    assert not table.loc["gradient", "agrees"]
    assert "Fit with device=cpu" in capsys.readouterr().out


def test_a_job_that_fails_leaves_the_others(accelerator, one_solver, monkeypatch):
    gradient = torch.autograd.grad

    def failing(value, *others):
        if not value.is_cpu:
            raise RuntimeError("no kernel image is available\nand much else")
        return gradient(value, *others)

    monkeypatch.setattr(torch.autograd, "grad", failing)
    table = pmtorch.gpu(stations=6, days=8).set_index("job")
    assert list(table.index[~table["agrees"]]) == ["gradient"]
    assert table.loc["gradient", "error"] == "no kernel image is available"
