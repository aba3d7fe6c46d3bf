"""The device and the seed, on machines whose GPU is mocked."""

import logging
import warnings
from unittest.mock import Mock

import lightning  # noqa: F401  (It cannot be imported while CUDA is mocked.)
import pytest
import torch

import pmtorch
from pmtorch.tasks import fitting
from pmtorch.tasks.runs import device
from pmtorch.tasks.runs.device import choose_device
from pmtorch.tasks.runs.setting import seeded
from tests import small
from tests.doubts import SHORT_CHAINS, SHORT_TRAINING, Doubt, allowing

TOO_OLD = "The NVIDIA driver on your system is too old (found version 11040). Please update it."


@pytest.fixture
def old_driver(monkeypatch):
    """Two cards are counted, and all that starts CUDA fails. Gives the mock of that start."""
    start = Mock(side_effect=RuntimeError(TOO_OLD))
    ones = torch.ones
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    for name in ("get_rng_state", "get_rng_state_all", "current_device", "manual_seed_all"):
        monkeypatch.setattr(torch.cuda, name, start)

    def ones_on_the_host(*sizes, **options):
        if options.get("device") == "cuda":
            start()
        return ones(*sizes, **options)

    monkeypatch.setattr(torch, "ones", ones_on_the_host)
    device._announce_fallback.cache_clear()
    return start


@pytest.mark.parametrize("engine", ["laplace", "nuts", "svi"])
@allowing(*SHORT_CHAINS, *SHORT_TRAINING)
def test_work_on_the_cpu_never_starts_cuda(old_driver, engine):
    result = small.fitted("m3", engine, "cpu")
    assert len(small.predicted(result))
    old_driver.assert_not_called()


@allowing(*SHORT_TRAINING)
def test_auto_falls_back_to_the_cpu_and_says_so_once(old_driver, caplog, monkeypatch):
    monkeypatch.setattr(fitting, "GAINFUL_FLOPS", 0)
    with caplog.at_level(logging.WARNING):
        result = small.fitted("m3", "svi", "auto")
    assert result.summary["mean"].notna().all()
    assert caplog.text.count("Working on the CPU") == 1
    assert "too old (found version 11040). Update the NVIDIA driver" in caplog.text


@allowing(Doubt.LOW_ESS)
def test_auto_leaves_the_card_alone_for_a_small_job(old_driver, caplog, tmp_path):
    with caplog.at_level(logging.INFO):
        result = small.fitted("m3", "laplace", "auto")
        small.predicted(pmtorch.load(result.save(tmp_path / "run")))
    assert result.metrics["device"] == "cpu"
    assert caplog.text.count("device=auto takes the CPU") == 2
    old_driver.assert_not_called()


def test_cuda_is_refused_with_the_cause(old_driver):
    with pytest.raises(pmtorch.InputError, match=r"too old.*device=cpu"):
        choose_device("cuda")


def test_a_driver_that_pytorch_only_warns_of_is_named(old_driver, monkeypatch, caplog):
    def is_available():
        warnings.warn(f"CUDA initialization: {TOO_OLD}", stacklevel=1)
        return False

    monkeypatch.setattr(torch.cuda, "is_available", is_available)
    assert choose_device("auto", lambda: True).type == "cpu"
    assert "too old" in caplog.text


def test_a_machine_without_a_card_is_told_nothing(monkeypatch, caplog):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    assert choose_device("auto", lambda: True).type == "cpu"
    assert not caplog.text


def test_only_the_card_in_use_is_seeded_and_restored(monkeypatch):
    cuda = Mock()
    cuda.is_initialized.return_value = True
    cuda.current_device.return_value = 1
    for name in ("is_initialized", "current_device", "manual_seed"):
        monkeypatch.setattr(torch.cuda, name, getattr(cuda, name))
    monkeypatch.setattr(torch.cuda, "get_rng_state", cuda.get_rng_state)
    monkeypatch.setattr(torch.cuda, "set_rng_state", cuda.set_rng_state)
    with seeded(7):
        cuda.manual_seed.assert_called_once_with(7)
    cuda.get_rng_state.assert_called_once_with(1)
    cuda.set_rng_state.assert_called_once_with(cuda.get_rng_state.return_value, 1)


def test_a_seed_gives_pytorchs_numbers_and_leaves_the_callers():
    before = torch.get_rng_state()
    with seeded(7):
        drawn = torch.rand(3)
    assert torch.equal(torch.get_rng_state(), before)
    assert torch.equal(drawn, torch.rand(3, generator=torch.Generator().manual_seed(7)))
