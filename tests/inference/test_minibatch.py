"""Fits by the neighbour solver. The witness is the exact solver's Laplace fit."""

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import pmtorch
from pmtorch import InputError, parts
from pmtorch.inference import minibatch
from pmtorch.models.sums import choice
from tests import small
from tests.doubts import Doubt, allowing, expecting

PLAIN = {"name": "spacetime", "harmonics": [], "seasonal_variance": False, "height": False}
PLAIN |= {"weather": False}
NEIGHBOURS = PLAIN | {"solver": "neighbours"}


@pytest.fixture(scope="module")
def data():
    return small.network(16, 60, holdout=3)


@pytest.fixture(scope="module")
def result(data, tmp_path_factory):
    return pmtorch.fit(data, NEIGHBOURS, out=tmp_path_factory.mktemp("fit") / "run")


@pytest.fixture(scope="module")
def exact(data):
    return pmtorch.fit(data, PLAIN, small.QUICK | {"draws": 4000})


def test_parameters_and_their_intervals_are_the_exact_solvers(result, exact):
    assert [each.metrics["solver"] for each in (result, exact)] == ["neighbours", "exact"]
    assert result.metrics["healthy"]
    ours, theirs = result.summary, exact.summary.loc[result.summary.index]
    assert ((ours["q50"] - theirs["q50"]).abs() < 0.5 * theirs["sd"]).all()
    clear = ["field_variance", "range_km", "pacf[1]", "power", "beta[altitude]"]
    np.testing.assert_allclose(ours["sd"][clear], theirs["sd"][clear], rtol=0.3)


@allowing(Doubt.TOWERING_START)
@expecting(Doubt.PART_OF_A_YEAR)
def test_every_task_answers_as_with_the_exact_solver(result, exact):
    for scheme in ("holdout", "loo", "stations"):
        ours, theirs = (x.validate(scheme=scheme, folds=2).scores.iloc[0] for x in (result, exact))
        assert ours["crps"] == pytest.approx(theirs["crps"], rel=0.015)
    ours, theirs = (x.predict(horizon=3)[["mean", "sd"]] for x in (result, exact))
    np.testing.assert_allclose(ours, theirs, rtol=0.06)
    ours, theirs = (x.assess(cell_km=25, folds=0).cells for x in (result, exact))
    np.testing.assert_allclose(ours["annual_mean"], theirs["annual_mean"], rtol=0.05)


@allowing(Doubt.TOWERING_START)
def test_a_saved_run_predicts_the_same_and_has_its_curves(result, data):
    folder = result.config["out"]
    again = pmtorch.load(folder).predict(horizon=1)
    np.testing.assert_allclose(again["mean"], result.predict(horizon=1)["mean"], rtol=1e-9)
    events = EventAccumulator(f"{folder}/tensorboard").Reload()
    assert len(events.Scalars("minibatch/log_density")) > 100


def test_an_interrupted_fit_resumes_to_the_same_result(result, data, tmp_path, monkeypatch):
    step, steps = minibatch._Descent.training_step, []

    def interrupted(self, *batch):
        steps.append(self.global_step)
        if len(steps) == 100:
            raise KeyboardInterrupt
        return step(self, *batch)

    monkeypatch.setattr(minibatch._Descent, "training_step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pmtorch.fit(data, NEIGHBOURS, out=tmp_path / "run")
    (unfinished,) = tmp_path.iterdir()
    resumed = pmtorch.fit(data, NEIGHBOURS, {"resume": str(unfinished)})
    assert steps[100:] == list(range(96, 120))
    for name, value in result._run.support.values.items():
        torch.testing.assert_close(resumed._run.support.values[name], value)


def test_a_sum_that_is_not_separable_recovers_both_memories(data, monkeypatch):
    """From most of the stations, as on a very large network."""
    monkeypatch.setattr(choice, "MOST_STATIONS", 14)
    monkeypatch.setattr(choice, "FEWEST_STATIONS", 14)
    model = pmtorch.Model(parts.Field(), parts.StationEffect(parts.AR(name="slow")))
    truth = {"pacf": [0.2], "slow_pacf": [0.9], "local_variance": 0.1, "noise_variance": 0.01}
    bound = pmtorch.models.sums.bound.Sum.of(data, model, torch.device("cpu"))
    torch.manual_seed(0)
    fit = pmtorch.fit(bound.simulate({k: bound.tensor(x) for k, x in truth.items()})[0], model)
    for name, value in (("pacf[1]", 0.2), ("slow_pacf[1]", 0.9), ("local_variance", 0.1)):
        assert abs(fit.summary["mean"][name] - value) < 3 * fit.summary["sd"][name]
    notes = " ".join(fit.metrics["notes"])
    assert "differ in time" in notes
    assert "from 14 of the stations" in notes


def test_auto_takes_neighbours_where_exact_is_slow_and_says_so():
    few, many = (small.model("spacetime", small.network(n, 365)) for n in (100, 250))
    assert (few.resolved["solver"], many.resolved["solver"]) == ("exact", "neighbours")
    assert "would be slow" in many.parts.solver.reason


@pytest.mark.parametrize(
    ("model", "inference", "message"),
    [
        (PLAIN | {"solver": "exact", "separable": False}, {}, "differ in time.*neighbours"),
        (pmtorch.Model(parts.StationEffect(), solver="neighbours"), {}, "has none"),
        (PLAIN, {"resume": "somewhere"}, "this fit has none"),
        (NEIGHBOURS, {"resume": "somewhere"}, "no checkpoint"),
    ],
)
def test_what_cannot_be_solved_is_refused(model, inference, message):
    with pytest.raises(InputError, match=message):
        pmtorch.fit(small.network(), model, inference)
