"""Runs saved by a released version must open in every later one.

Never remake an archive. A new format gets one of its own: python -m tests.tasks.test_formats
"""

import shutil
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pytest

import pmtorch
from pmtorch import InputError
from pmtorch.tasks.runs.folder import FORMAT_VERSION, MARKER
from tests import small

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HERE = Path(__file__).parent
FAMILIES = {
    "m3": "laplace",
    "spacetime": "laplace",
    "spde": "laplace",
    "dp_multivariate": "gibbs",
    "kriging": "mle",
    "sources": "gauss_newton",
}


@pytest.fixture(scope="module", params=range(1, FORMAT_VERSION + 1))
def saved(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    with tarfile.open(HERE / f"format_{request.param}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize("name", FAMILIES)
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
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(HERE / "release_d681cd4.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize("name", [*NINE.split(), "kriging-laplace", "spacetime-differenced"])
def test_a_released_run_predicts_the_same(released, name):
    result, expected = pmtorch.load(released / name), pd.read_csv(released / f"{name}.csv")
    found = result.predict(horizon=2) if "differenced" in name else small.predicted(result)
    # The spread of a sum of changes is measured on draws.
    columns = ["q50"] if "differenced" in name else list(expected)
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-6, atol=0)


@pytest.mark.parametrize("name", NINE.split())
def test_released_settings_give_the_released_names_and_columns(released, name):
    old = pmtorch.load(released / name)
    new = pmtorch.fit(old.network, old.config["model"], old.config["inference"])
    assert [x for x in new.summary.index if x in old.summary.index] == list(old.summary.index)
    assert set(old.metrics) <= set(new.metrics)
    for key, table in old.tables.items():
        assert set(table) <= set(new.tables[key]), key


def write_archive(folder):
    """Without pictures and logs, which are never read back."""
    for name, engine in FAMILIES.items():
        result = small.fitted(name, engine)
        result.save(folder / name)
        small.predicted(result)[["q50"]].to_csv(folder / f"{name}.csv", index=False)
    with tarfile.open(HERE / f"format_{FORMAT_VERSION}.tar.xz", "x:xz") as archive:
        for file in sorted(folder.rglob("*.*")):
            if not {"figures", "tensorboard", "report.html"} & set(file.parts):
                archive.add(file, file.relative_to(folder))


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        write_archive(Path(name))
