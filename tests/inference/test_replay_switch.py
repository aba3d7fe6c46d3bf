"""`inference.replay=false` gives the same draws, and needs no private module of torch."""

import sys

import pytest
import torch
from torch.testing import assert_close

from pmtorch.core.config import compose, merged
from pmtorch.core.errors import InputError
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.replay import replayed
from pmtorch.tasks.fitting import infer
from tests import small

CASES = {"nuts": "m3", "gibbs": "dp_univariate"}
each_engine = pytest.mark.parametrize("engine", CASES)


def draws_of(engine, **settings):
    name = CASES[engine]
    config = compose("train", [f"model={name}", f"inference={engine}"])
    config = merged(config, {"inference": small.ENGINES[engine] | settings})
    torch.manual_seed(0)
    model = small.model(name, small.network(), **small.MODELS.get(name, {}))
    return infer(model, config, Monitor())[1].draws


@pytest.fixture
def recordings(monkeypatch):
    """The functions that were recorded. Each is recorded at its second call."""
    recorded = []
    record = replayed.record

    def counted(function, inputs):
        recorded.append(function)
        return record(function, inputs)

    monkeypatch.setattr(replayed, "PATIENCE", 2)
    monkeypatch.setattr(replayed, "record", counted)
    return recorded


@each_engine
def test_the_draws_are_the_same_without_a_recording(engine, recordings):
    called = draws_of(engine, replay=False)
    assert not recordings
    played = draws_of(engine)
    assert recordings
    assert_close(played, called)


@each_engine
def test_a_torch_without_the_private_module_gets_a_remedy_that_works(engine, monkeypatch):
    monkeypatch.delitem(sys.modules, "pmtorch.inference.replay.replayed")
    monkeypatch.setitem(sys.modules, "pmtorch.inference.replay.recording", None)
    with pytest.raises(InputError, match=r"Set inference\.replay=false"):
        draws_of(engine)
    assert all(values.isfinite().all() for values in draws_of(engine, replay=False).values())
