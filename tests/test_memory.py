"""Tensors are freed as soon as they are done with, not when the garbage collector next runs."""

import gc

import pytest
import torch

import pmtorch
from pmtorch.models.sums.problem import Problem
from pmtorch.solvers.banded import tridiagonal
from tests import small
from tests.doubts import SHORT_CHAINS, SHORT_TRAINING, Doubt, allowing, expecting

# GPyTorch's kernels, PyTorch's transforms and Lightning's trainer have cycles of their own. They
# hold hyperparameters and a guide, and nothing that grows with the readings.
MOST_NUMBERS = 2000


def left_to_the_collector(work):
    """Do the work with the collector off, and list all that only the collector could free."""
    # A library's first import may leave a traceback behind, which holds its callers' variables.
    work()
    gc.collect()
    gc.disable()
    try:
        work()
        gc.set_debug(gc.DEBUG_SAVEALL)
        gc.collect()
        return list(gc.garbage)
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
        gc.enable()


def assert_nothing_large(garbage):
    # `isinstance` would ask dead weak proxies for their class.
    tensors = [each for each in garbage if issubclass(type(each), torch.Tensor)]
    assert sum(tensor.numel() for tensor in tensors) < MOST_NUMBERS
    assert not any(issubclass(type(each), Problem) for each in garbage)


@pytest.fixture(autouse=True)
def as_on_a_large_network(monkeypatch):
    monkeypatch.setattr(tridiagonal, "CYCLIC_WORK", 0)


@pytest.mark.parametrize(
    ("name", "engine"),
    [("spacetime", "laplace"), ("m3", "nuts"), ("m3", "svi"), ("kriging", "mle")],
)
@allowing(*SHORT_CHAINS, *SHORT_TRAINING, Doubt.WEAK_VARIOGRAM)
def test_a_fit_and_its_predictions(name, engine):
    garbage = left_to_the_collector(lambda: small.predicted(small.fitted(name, engine)))
    assert_nothing_large(garbage)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["exact", "neighbours"])
@expecting(Doubt.PART_OF_A_YEAR)
def test_an_assessment(solver):
    model = {"name": "spacetime", "solver": solver, "height": False, "seasonal_variance": False}

    def work():
        pmtorch.fit(small.network(), model, small.QUICK).assess(draws=20, cell_km=60)

    assert_nothing_large(left_to_the_collector(work))
