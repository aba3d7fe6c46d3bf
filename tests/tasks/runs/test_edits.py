"""A run whose config.yaml was edited opens only if it still describes the model of the fit."""

import shutil

import pandas as pd
import pytest
import yaml

import pmtorch
from pmtorch import InputError
from pmtorch.tasks.runs.folder import staged
from pmtorch.tasks.runs.storage import save_run
from tests import small
from tests.doubts import Doubt, expecting
from tests.tasks.runs.test_formats import unpacked


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Runs of an earlier release, and one of them as it is saved today."""
    folder = unpacked("format_1", tmp_path_factory.mktemp("runs"))
    with staged(folder / "today", "train", False) as stage:
        save_run(pmtorch.load(folder / "spacetime")._run, stage)
    return folder


@pytest.mark.parametrize(
    ("name", "key", "value", "cause"),
    [
        ("today", "ar", 2, "model.ar is 2, and was fitted as 1"),
        ("today", "priors", {"beta": ["normal", 0, 9]}, "model.priors.beta"),
        ("spacetime", "ar", 2, "pacf"),
        ("spacetime", "ar", 99, "model.ar"),
        ("spacetime", "local", False, "local_variance"),
        ("spacetime", "field", "gaussian", "fitted.csv"),
        ("m3", "harmonics", [1, 2], "fitted.csv"),
        ("m3", "name", "m1", "model.name"),
        ("kriging", "smoothness", 1.5, "pointwise.csv"),
        ("sources", "n_sources", 3, "parameters"),
    ],
)
def test_an_edit_of_the_model_is_refused(runs, name, key, value, cause, tmp_path):
    path = shutil.copytree(runs / name, tmp_path / "run") / "config.yaml"
    config = yaml.safe_load(path.read_text("utf-8"))
    config["model"][key] = value
    path.write_text(yaml.safe_dump(config))
    with pytest.raises(InputError, match=f"was edited.*{cause}.*Undo the edit"):
        pmtorch.load(path.parent)


@pytest.mark.parametrize("name", ["today", "spacetime"])
@expecting(Doubt.LOW_ESS)
def test_harmless_edits_open(runs, name, tmp_path):
    path = shutil.copytree(runs / name, tmp_path / "run") / "config.yaml"
    config = yaml.safe_load(path.read_text("utf-8")) | {"out": "elsewhere"}
    text = "# For the council\n" + yaml.safe_dump(config, sort_keys=True, default_flow_style=None)
    path.write_text(text.replace("0.01", "1e-2"), "utf-8-sig", newline="\r\n")
    expected = pd.read_csv(runs / "spacetime.csv")["q50"]
    assert list(small.predicted(pmtorch.load(path.parent))["q50"]) == pytest.approx(list(expected))
