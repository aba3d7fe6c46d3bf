"""Runs saved by a released version must open in every later one.

Never remake an archive. A new format gets one of its own: python -m tests.tasks.runs.test_formats
"""

import shutil
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
import shapely

import pmtorch
from pmtorch import InputError
from pmtorch.tasks.runs.folder import FORMAT_VERSION, MARKER
from tests import small
from tests.doubts import TINY_FITS, Doubt, allowing, expecting
from tests.geography import geojson, geotiff

HERE = Path(__file__).parent
FAMILIES = {
    "m3": "laplace",
    "spacetime": "laplace",
    "spde": "laplace",
    "dp_multivariate": "gibbs",
    "kriging": "mle",
    "sources": "gauss_newton",
}


def unpacked(name, folder):
    with tarfile.open(HERE / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return unpacked("format_1", tmp_path_factory.mktemp("saved"))


@pytest.mark.parametrize("name", FAMILIES)
@allowing(*TINY_FITS)
def test_a_saved_run_predicts_what_it_did(saved, name, tmp_path):
    result, expected = pmtorch.load(saved / name), pd.read_csv(saved / f"{name}.csv")
    pd.testing.assert_series_equal(small.predicted(result)["q50"], expected["q50"], rtol=1e-6)
    assert set(result.tables) == {path.stem for path in (saved / name).glob("*.csv")}
    assert (result.save(tmp_path / "again") / "report.html").is_file()


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        (MARKER, '{"format": 99, "kind": "train", "files": []}', "Upgrade pmtorch"),
        ("posterior.nc", "", "damaged"),
        ("summary.csv", "", "damaged"),
    ],
)
def test_a_run_that_cannot_be_read(saved, file, text, message, tmp_path):
    folder = shutil.copytree(saved / "m3", tmp_path / "run")
    (folder / file).write_text(text)
    with pytest.raises(InputError, match=message):
        pmtorch.load(folder)


NINE = "m1 m2 m3 spde spacetime kriging dp_univariate dp_multivariate sources"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return unpacked("release_d681cd4", tmp_path_factory.mktemp("released"))


@pytest.mark.parametrize("name", [*NINE.split(), "kriging-laplace", "spacetime-differenced"])
@allowing(*TINY_FITS, Doubt.COARSE_MESH, Doubt.SHORT_RECORD)
def test_a_released_run_predicts_the_same(released, name):
    result, expected = pmtorch.load(released / name), pd.read_csv(released / f"{name}.csv")
    found = result.predict(horizon=2) if "differenced" in name else small.predicted(result)
    # The spread of a sum of changes is measured on draws.
    columns = ["q50"] if "differenced" in name else list(expected)
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-6, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", NINE.split())
@allowing(*TINY_FITS, Doubt.COARSE_MESH)
def test_released_settings_give_the_released_names_and_columns(released, name):
    old = pmtorch.load(released / name)
    new = pmtorch.fit(old.network, old.config["model"], old.config["inference"])
    assert [x for x in new.summary.index if x in old.summary.index] == list(old.summary.index)
    assert set(old.metrics) <= set(new.metrics)
    for key, table in old.tables.items():
        assert set(table) <= set(new.tables[key]), key


def from_its_layers(result):
    return result.predict(pd.DataFrame({"lon": [10.5, 11.2], "lat": [44.5, 44.9]}))[["q50"]]


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
@expecting(Doubt.PART_OF_A_YEAR)
def test_a_run_with_layers_predicts_what_it_did(version, tmp_path):
    result = pmtorch.load(unpacked(f"format_{version}", tmp_path) / "run")
    expected = pd.read_csv(tmp_path / "run.csv")
    pd.testing.assert_frame_equal(from_its_layers(result), expected, rtol=1e-6)
    assert set(result.assess(cell_km=40, draws=20).zones["zone"]) == {"all", "West"}


def write_archive(folder):
    """Without pictures and logs, which are never read back."""
    rng, days = np.random.default_rng(0), list(pd.date_range("2023", periods=6).strftime("%F"))
    layers = {
        "population": geotiff(folder / "people.tif", rng.uniform(0, 1e6, (4, 6))),
        "ctm": geotiff(folder / "ctm.tif", rng.uniform(5, 50, (6, 4, 6)), names=days),
    }
    zones = geojson(folder / "zones.json", [("West", shapely.box(9, 44, 10.8, 46))])
    model = {"name": "spacetime", "covariates": "altitude + rural + log(ctm)", "harmonics": []}
    result = pmtorch.fit(small.network(6, 6, layers=layers, zones=zones), model, small.QUICK)
    config = result.save(folder / "run") / "config.yaml"
    config.write_text(config.read_text("utf-8").replace(f"{folder}/", ""), "utf-8")
    from_its_layers(result).to_csv(folder / "run.csv", index=False)
    with tarfile.open(HERE / f"format_{FORMAT_VERSION}.tar.xz", "x:xz") as archive:
        for file in sorted([*folder.glob("run/**/*.*"), folder / "run.csv"]):
            if not {"figures", "tensorboard", "report.html"} & set(file.parts):
                archive.add(file, file.relative_to(folder))


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        write_archive(Path(name))
