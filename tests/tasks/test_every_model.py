"""Every model with every engine that it offers: fit, save, move, load and predict."""

import pandas as pd
import pytest
import xarray as xr

import pmtorch
from pmtorch.core.config import choices, compose
from pmtorch.models.families import family_of
from pmtorch.tasks.fitting import engine_for
from pmtorch.tasks.objectives import is_objective
from tests.doubts import TINY_FITS, allowing
from tests.small import fitted, predicted
from tests.stages import slow_but_for

PAIRS = [
    (name, engine)
    for name in choices("model")
    for engine in family_of(compose("train", [f"model={name}"])["model"]).engines
]
EACH_MODEL_AND_ENGINE = [
    (name, engine) for name, engine in PAIRS if name == "m3" or engine not in ("nuts", "svi")
]


@pytest.mark.parametrize(("name", "engine"), slow_but_for(EACH_MODEL_AND_ENGINE, PAIRS))
@allowing(*TINY_FITS)
def test_a_run_works_after_it_is_moved(name, engine, tmp_path):
    result = fitted(name, engine)
    numbers = [key for key, value in result.metrics.items() if isinstance(value, int | float)]
    assert [key for key in numbers if not is_objective(key)] == []
    if engine != "mle":
        assert result.priors["q50"].notna().any()
    moved = result.save(tmp_path / "here").rename(tmp_path / "there")
    again = pmtorch.load(moved)
    pd.testing.assert_frame_equal(again.summary, result.summary)
    xr.testing.assert_equal(again.posterior, result.posterior)
    pd.testing.assert_frame_equal(predicted(again), predicted(result), rtol=1e-8)
    assert predicted(again)["mean"].gt(0).all()
    assert "simulated" in (moved / "report.html").read_text(encoding="utf-8").lower()
    assert str(tmp_path) not in (moved / "config.yaml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "choice", [f"{g}={n}" for g in ("data", "model", "experiment") for n in choices(g)]
)
def test_every_config_composes(choice):
    config = compose("train", [choice])
    assert family_of(config["model"]).options.parse(config["model"], "model").name
    assert engine_for(config)[1].name == config["inference"]["name"]
