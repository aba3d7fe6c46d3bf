"""Missing files and packages, and sizes and dates beyond reach, are refused before any work."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

import pmtorch
from pmtorch import InputError
from pmtorch.api.calls import configured
from pmtorch.cli.main import main
from pmtorch.core import memory
from tests import small
from tests.doubts import Doubt, expecting
from tests.geography import geotiff

FILE_KEYS = ["stations", "weather", "weather_stations", "uncertainties", "border", "zones"]


@pytest.fixture(scope="module")
def result():
    return pmtorch.fit(small.network(5, 10), "m1", small.QUICK)


@pytest.fixture(autouse=True)
def sixteen_gigabytes(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "capacity", lambda _: 16e9)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("key", [*FILE_KEYS, "layers.ctm"])
def test_a_missing_file_is_found_before_the_readings_are_read(key, tmp_path, capsys):
    (tmp_path / "empty.csv").touch()
    assert main(["train", "data=files", "data.readings=empty.csv", f"data.{key}=gone.csv"]) == 2
    error = capsys.readouterr().err
    assert f"data.{key}: " in error
    assert "gone.csv" in error


@pytest.mark.parametrize(
    ("command", "key"),
    [("predict", "points"), ("validate", "update"), ("site", "candidates"), ("assess", "altitude")],
)
@pytest.mark.parametrize("name", ["gone.csv", "~nobody_has_this_name/a.csv", "a\0", "a" * 300])
def test_a_commands_own_file_is_checked_with_its_settings(command, key, name):
    with pytest.raises(InputError, match=f"^{key}: "):
        configured(command, {key: name})


def test_every_way_to_name_a_table_passes(tmp_path):
    for name in ("a.csv", "b[1].csv", "c.xlsx", "d.zip"):
        (tmp_path / name).touch()
    names = ["*.csv", "b[1].csv", "c.xlsx:Sheet 1", "d.zip:2019/*", ".", "[a.csv, 'c.xlsx']"]
    data = {"name": "files", "readings": names}
    assert configured("train", {"data": data})["data"]["readings"] == names


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train inference.draws=1e9", "inference.draws=1,000,000,000"),
        ("train inference=laplace inference.draws=1e300", "inference.draws="),
        ("train inference.chains=1e6", "inference.chains=1,000,000"),
        ("train model=dp_univariate inference.warmup=1e9", "inference.warmup="),
        ("train inference=svi inference.particles=1e9", "inference.particles="),
        ("train model=dp_univariate model.max_groups=1e9", "model.max_groups="),
        ("train data.stations=100000", "fewer stations"),
        ("train data.days=1000000", "days at most"),
        ("simulate stations=100000", "fewer stations"),
        ("gpu device=cpu stations=100000", "fewer stations"),
        ("train data.start=0001-01-01", "1700 to 2259"),
        ("train data.end=9999", "1700 to 2259"),
        ("train model=kriging model.date=9999-12-31", "1700 to 2259"),
        ("trend data=demo date=0001-01-01", "1700 to 2259"),
        ("train inference=svi inference.resume=gone", "does not exist"),
        ("train out=~nobody_has_this_name/run", "no path"),
        (f"train out={'a' * 300}", "Cannot write"),
    ],
)
def test_a_command_beyond_reach(line, message, capsys):
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("key", ["date", "start"])
@pytest.mark.parametrize("day", ["0001-01-01", "1700-01-01", "2259-12-31T08:00", "9999-12-31"])
def test_a_prediction_for_another_age(result, key, day):
    with pytest.raises(InputError, match=r"1700 to 2259|is far from|is after"):
        result.predict(**{key: day})


@expecting(Doubt.SHORT_RECORD)
def test_too_many_draws_are_refused_only_where_they_are_drawn(result):
    with pytest.raises(InputError, match="draws=1,000,000,000 needs"):
        result.assess(draws=10**9)
    assert len(result.predict(horizon=1, draws=10**9)) == 5
    hourly = pmtorch.fit(small.network(4, 2, step="hour"), pmtorch.Model(), small.QUICK)
    with pytest.raises(InputError, match="draws=1,000,000,000 needs"):
        hourly.predict(horizon=1, step="day", draws=10**9)


@pytest.mark.parametrize("empty", [np.empty, torch.empty])
def test_an_allocation_that_fails_is_explained(empty):
    with pytest.raises(InputError, match="more memory"), memory.within_memory():
        empty(10**17)


def test_a_station_named_like_broken_mathematics(tmp_path):
    network = small.network(4, 10)
    name = {"SIM001": r"$\bad{$"}
    stations = network.stations.rename(index=name)
    readings = network.readings.rename(columns=name)
    network = replace(network, stations=stations, readings=readings, weather={})
    summary = pmtorch.fit(network, "m2", small.QUICK).diagnose("w", out=tmp_path / "page")
    assert r"w[$\bad{$]" in summary.index
    assert (tmp_path / "page" / "figures" / "densities.png").is_file()


def test_a_missing_package_is_named(result, tmp_path, monkeypatch):
    raster = geotiff(tmp_path / "a.tif", np.ones((4, 6)))
    (tmp_path / "zones.gpkg").touch()
    calls = {
        "rioxarray": lambda: small.network(layers={"ctm": raster}),
        "rasterio": lambda: result.assess(out=tmp_path / "map"),
        "pyogrio": lambda: small.network(zones=tmp_path / "zones.gpkg"),
        "pythoncdt": lambda: small.model("spde", small.network()),
    }
    for package, call in calls.items():
        monkeypatch.setitem(sys.modules, package, None)
        with pytest.raises(InputError, match=f"pip install {package}"):
            call()


def test_reading_and_saving_import_no_optional_package():
    modules = "io.sets.files, pmtorch.spatial.mesh, pmtorch.tasks.runs.inputs"
    script = f"import sys, pmtorch.{modules}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    optional = {b"pooch", b"rasterio", b"rioxarray", b"pyogrio", b"pythoncdt", b"contourpy"}
    assert not optional & set(done.stdout.split())


def test_sizes_that_depend_on_the_data(result):
    with pytest.raises(InputError, match="draws=5,000,000 needs"):
        result.assess(draws=5_000_000, cell_km=5)
    with pytest.raises(InputError, match=r"inference\.draws=50,000,000 needs"):
        pmtorch.fit(small.network(30, 5), "m3", {"name": "laplace", "draws": 50_000_000})


def test_an_exclusion_from_another_age():
    with pytest.raises(InputError, match="dates are not valid"):
        small.network(exclude=["SIM001@0001-01-01..2023-01-03"])
