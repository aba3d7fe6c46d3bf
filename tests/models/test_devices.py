"""The solvers on an accelerator: they give the processor's numbers, in few operations and waits."""

import pytest
import torch
from torch.testing import assert_close

from pmtorch.core import batches
from pmtorch.core.batches import Room
from pmtorch.inference.target import Target
from tests import small
from tests.devices import Tally

CASES = {
    "m1": ("m1", {}),
    "m3": ("m3", {"kernel": "matern1"}),
    "exact": ("spacetime", {"ar": 2}),
    "neighbours": ("spacetime", {"solver": "neighbours", "separable": False}),
    "spde": ("spde", {"mesh": {"inner_edge": 90}}),
}


def answers(name, options, data, device, point=None):
    """Return a point near the start, and all that the model works out there without chance."""
    model = small.model(name, data, device, **options)
    target = Target(model)
    point = target.start + 0.1 if point is None else point
    values = target.constrain(point)
    conditional = model.conditional(values)
    earlier = model.given(data.between(None, data.days[3]))
    found = [
        *conditional.moments(data.holdout.sites, noise=True),
        *earlier.rolling(values, data, 2),
    ]
    assert conditional.draws(data.holdout.sites, 3).device == device
    assert {each.device for each in found} == {device}
    return point, [*target.with_gradient(point[None]), *(each.cpu() for each in found)]


@pytest.mark.parametrize("memory", ["ample", "short"])
@pytest.mark.parametrize("case", CASES)
def test_densities_and_predictions_are_the_processors(accelerator, case, memory, monkeypatch):
    data = small.network(4, 6)
    point, expected = answers(*CASES[case], data, torch.device("cpu"))
    if memory == "short":
        monkeypatch.setattr(Room, "numbers", lambda room, device: 200)
    found = answers(*CASES[case], data, accelerator, point)[1]
    assert_close(found, expected)


def test_the_size_of_patches_changes_no_number(accelerator):
    """The processor cuts these stations into three patches, and an accelerator takes them whole."""
    data = small.network(100, 8, holdout=60)
    point, expected = answers(*CASES["neighbours"], data, torch.device("cpu"))
    found = answers(*CASES["neighbours"], data, accelerator, point)[1]
    assert_close(found, expected, rtol=1e-6, atol=1e-6)


def tally_of_a_gradient(solver, device):
    target = Target(small.model("spacetime", small.network(200, 365), device, solver=solver))
    with Tally() as tally:
        value = target.with_gradient(target.start[None])[0]
    assert value.isfinite().all()
    return tally


@pytest.mark.slow
def test_an_exact_gradient_takes_few_operations(accelerator):
    tally = tally_of_a_gradient("exact", accelerator)
    assert tally.operations.total() <= 3300
    assert tally.waits.total() <= 2


def test_a_gradient_by_neighbours_seldom_waits_for_the_device(accelerator):
    assert tally_of_a_gradient("neighbours", accelerator).waits.total() <= 5


def test_the_tally_sees_each_kind_of_wait(accelerator):
    values = torch.ones(3, device=accelerator)
    with Tally() as tally:
        float(values.sum())
        values[values > 0].cpu()
    assert tally.waits.total() == 3


@pytest.mark.parametrize(
    "mistake",
    [
        lambda values: values + torch.ones(3),
        lambda values: values.numpy(),
        lambda values: torch.ones(3)[values.long()],
        lambda values: torch.zeros(3).add_(values.sum()),
        lambda values: values.normal_(generator=torch.Generator()),
    ],
)
def test_what_a_gpu_refuses_is_refused(accelerator, mistake):
    with pytest.raises((RuntimeError, TypeError), match=r"device|cuda"):
        mistake(torch.ones(3, device=accelerator))


def test_support_points_are_smoothed_in_one_batch(accelerator):
    data = small.network(5, 64)
    model = small.model("spacetime", data, accelerator)
    target = Target(model)
    points = [target.constrain(target.start + shift / 10) for shift in range(8)]

    def predicted(conditionals):
        with Tally() as tally, torch.no_grad():
            moments = [x.moments(data.holdout.sites, noise=True) for x in conditionals]
        return [torch.stack(pair).cpu() for pair in moments], tally.operations["bmm"]

    together, products = predicted(model.conditionals(points))
    in_turn, products_in_turn = predicted(map(model.conditional, points))
    assert_close(together, in_turn)
    assert products < products_in_turn / 4


def test_an_accelerator_keeps_the_exact_solver_for_more_stations(accelerator, monkeypatch):
    data = small.network(200, 365)

    def solver(device):
        return small.model("spacetime", data, device).resolved["solver"]

    assert solver("cpu") == "neighbours"
    assert solver(accelerator) == "exact"
    monkeypatch.setattr(batches, "_usable_bytes", lambda _: 2**31)
    assert solver(accelerator) == "neighbours"
