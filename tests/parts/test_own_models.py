"""A user's own sum gets all that a named model gets."""

import re
import shutil
import sys
from pathlib import Path

import gpytorch
import pandas as pd
import pytest
from gpytorch import kernels, priors

import pmtorch
from pmtorch import InputError, parts
from pmtorch.cli.main import main
from pmtorch.models.sums import description
from tests import small
from tests.doubts import SHORT_CHAINS, SHORT_TRAINING, Doubt, allowing, expecting
from tests.parts.own import Inversion, WaveKernel
from tests.parts.test_sums import KERNELS
from tests.stages import slow_but_for

DOCS = Path(__file__).parents[2] / "docs"


def example(kernel, *more):
    terms = parts.Covariates("altitude + traffic"), parts.Seasonal(harmonics=2), *more
    return pmtorch.Model(*terms, parts.StationEffect(), parts.Field(kernel, ar=1))


def run_page(name):
    """Run a page's Python in the current folder, and return the names that it made."""
    names = {}
    page = (DOCS / name).read_text(encoding="utf-8")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page, re.S):
        if language == "python":
            exec(code, names)
        elif language == "yaml":
            Path("two_scales.yaml").write_text(code)
    return names


def assert_same_predictions(first, second):
    pd.testing.assert_frame_equal(small.predicted(first), small.predicted(second), rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["laplace", "nuts", "svi"])
@allowing(*SHORT_CHAINS, *SHORT_TRAINING)
def test_every_engine_fits_it_and_it_opens_again(engine, tmp_path):
    inference = {"name": engine, **small.ENGINES[engine]}
    result = pmtorch.fit(small.network(), example(kernels.RQKernel()), inference)
    assert {"field_lengthscale", "field_alpha", "pacf[1]"} < set(result.summary.index)
    assert_same_predictions(pmtorch.load(result.save(tmp_path / "run")), result)
    assert (tmp_path / "run" / "figures" / "field.png").is_file()


@expecting(Doubt.PART_OF_A_YEAR)
def test_classes_of_ones_own_are_given_again_and_never_imported(tmp_path):
    model = example(WaveKernel(), Inversion())
    # Half of the stations must still hold both kinds, with traffic and without, for the refit.
    result = pmtorch.fit(small.network(20), model, small.QUICK)
    folder = result.save(tmp_path / "run")
    again = pmtorch.load(folder, model=model)
    assert_same_predictions(again, result)
    assert again.validate(folds=2, refit=True).scores["coverage"][0] > 0.7
    assert len(again.assess(draws=20, cell_km=40).cells)
    with pytest.raises(InputError, match=r"Inversion.*model=model"):
        pmtorch.load(folder).predict(horizon=1)
    with pytest.raises(InputError, match="not the model of this run"):
        pmtorch.load(folder, model=example(kernels.RBFKernel(), Inversion()))

    (tmp_path / "planted.py").write_text("class Inversion: pass")
    config = (folder / "config.yaml").read_text().replace("own.", "planted.")
    (folder / "config.yaml").write_text(
        config.replace("family: sum", f"family: sum\n  folder: {tmp_path}")
    )
    (folder / "data" / "model.json").unlink()  # or the edit itself is refused
    with pytest.raises(InputError, match="imports nothing"):
        pmtorch.load(folder).predict(horizon=1)
    assert "planted" not in sys.modules


DESCRIBED = KERNELS | {
    "priors": kernels.ScaleKernel(
        kernels.MaternKernel(1.5, lengthscale_prior=priors.GammaPrior(3.0, 0.1)),
        outputscale_prior=priors.LogNormalPrior(0.0, 1.0),
        outputscale_constraint=gpytorch.constraints.GreaterThan(1e-3),
    ),
    "bounded": kernels.RBFKernel(lengthscale_constraint=gpytorch.constraints.Interval(10, 300)),
    "spectral": kernels.SpectralMixtureKernel(num_mixtures=2, ard_num_dims=2),
    "polynomial": kernels.PolynomialKernel(2),
    "ours": parts.IsotropicKernel("matern", 0.8),
}


@pytest.mark.parametrize(
    "name",
    slow_but_for(["rq", "sum", "priors", "ours"], [name for name in DESCRIBED if name != "own"]),
)
def test_gpytorchs_kernels_need_not_be_given_again(name, tmp_path):
    result = pmtorch.fit(
        small.network(6, 5), pmtorch.Model(parts.Field(DESCRIBED[name], ar=None)), small.QUICK
    )
    again = description.built(result.config["model"])
    refitted = pmtorch.fit(result.network, again, small.QUICK)
    pd.testing.assert_frame_equal(refitted.summary, result.summary, rtol=1e-4)


def test_a_file_of_ones_own_works_with_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my models").mkdir()
    shutil.copy(Path(__file__).with_name("own.py"), "my models/my_parts.py")
    Path("my models/wave.yaml").write_text(
        "parts: [StationEffect, my_parts.Inversion, "
        "{_target_: Field, ar: 1, kernel: my_parts.WaveKernel}]"
    )
    model = "model=my models/wave.yaml"
    data = ["data.stations=6", "data.days=15", "inference.method=mode", "inference.draws=100"]
    assert main(["train", model, "model.parts.2.ar=2", *data, "out=run"]) == 0
    assert "pacf[2]" in pmtorch.load("run").summary.index
    assert str(tmp_path) not in Path("run/config.yaml").read_text()
    assert main(["predict", "run=run", "horizon=1"]) == 2
    assert main(["predict", "run=run", model.replace("=", "_file="), "horizon=1"]) == 0
    assert main(["train", "model=spacetime", *data, "out=other"]) == 0
    assert main(["compare", "runs=[run,other]"]) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parts: [Seasonl]", "Did you mean Seasonal"),
        ("parts: [{_target_: Field, memory: 2}]", "Field cannot be made.*It takes: kernel, ar"),
        ("parts: [nowhere.Part]", "cannot be imported"),
        ("parts: [", "cannot be read"),
        ("- Seasonal", "cannot be read"),
        ("name: empty", "no list of parts"),
    ],
)
def test_a_faulty_file_is_explained(text, message, tmp_path):
    (tmp_path / "model.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        pmtorch.fit(small.network(), tmp_path / "model.yaml")


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page("own-models.md")
    assert names["draws"].shape == (400, 80)
    from_file = pmtorch.fit(names["network"], "two_scales.yaml", small.QUICK)
    assert "field_1_lengthscale" in from_file.summary.index


def test_the_page_of_own_classes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page("own-classes.md")
    assert "beta[heating]" in names["again"].summary.index
    assert all(names[fit].metrics["healthy"] for fit in ("valleys", "counted"))


def test_the_page_of_pyro(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_page("pyro.md")["result"].metrics["healthy"]


def test_a_file_names_the_function_of_a_mean(tmp_path):
    (tmp_path / "hills.py").write_text(
        "import pyro\n"
        "def falling(altitude):\n"
        "    return -pyro.sample('fall', pyro.distributions.Exponential(1.0)) * altitude / 1000\n"
    )
    (file := tmp_path / "hills.yaml").write_text(
        "parts: [{_target_: Mean, function: hills.falling}]"
    )
    result = pmtorch.fit(small.network(), file, small.QUICK, out=tmp_path / "run")
    with pytest.raises(pmtorch.InputError, match=r"code of your own \(hills.falling\)"):
        small.predicted(pmtorch.load(tmp_path / "run"))
    assert_same_predictions(pmtorch.load(tmp_path / "run", model=file), result)
