"""Fits and predictions at points need none of the libraries for maps and figures."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import pmtorch
from pmtorch.report import assessment
from pmtorch.report.page import UnfinishedPage
from tests import small
from tests.doubts import Doubt, allowing, expecting

ABSENT = (
    "rasterio",
    "rioxarray",
    "pyogrio",
    "matplotlib",
    "contourpy",
    "bokeh",
    "pooch",
    "pythoncdt",
    "dask",
    "distributed",
    "zarr",
    "xlrd",
)
WITHOUT_THEM = """
import pmtorch
from pmtorch.cli.main import main

network = pmtorch.load_data("demo", stations=6, days=20, holdout=2)
result = pmtorch.fit(network, "spacetime", {"method": "mode"})
points = network.holdout.stations.reset_index()
assert result.predict(points, weather="stations")["mean"].gt(0).all()
points.to_csv("points.csv", index=False)
small = ["data.stations=6", "data.days=20", "inference=laplace"]
assert main(["train", "model=m3", *small, "out=run"]) == 0
assert main(["predict", "run=run", "points=points.csv", "out=points"]) == 0
assert main(["gpu", "device=cpu", "stations=4", "days=5"]) == 0
"""


def test_the_core_runs_without_the_libraries_for_maps_and_figures(tmp_path):
    # They are truly absent, metadata and all, since Lightning's imports go by what is installed.
    packages = tmp_path / "packages"
    packages.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not entry.name.lower().startswith(ABSENT):
            (packages / entry.name).symlink_to(entry)
    path = os.pathsep.join([str(Path(pmtorch.__file__).parent.parent), str(packages)])
    done = subprocess.run(
        [sys.executable, "-S", "-c", WITHOUT_THEM],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "pip install matplotlib" in done.stderr
    assert (tmp_path / "points" / "predictions.csv").stat().st_size > 1000
    page = (tmp_path / "run" / "report.html").read_text()
    assert "In brief" in page
    assert "The report is unfinished" in page


@allowing(Doubt.LOW_ESS)
@expecting(Doubt.PART_OF_A_YEAR)
def test_the_numbers_are_kept_if_the_page_fails(tmp_path, monkeypatch):
    def failing(*arguments):
        raise RuntimeError("no figure today")

    monkeypatch.setattr(assessment, "Basemap", failing)
    with pytest.warns(UnfinishedPage, match="no figure today"):
        found = small.fitted("m1", "laplace").assess(cell_km=20, draws=20, out=tmp_path / "out")
    assert len((tmp_path / "out" / "cells.csv").read_text().splitlines()) == len(found.cells) + 1
    page = (tmp_path / "out" / "report.html").read_text()
    assert "no figure today" in page
    assert "The answer for" in page
