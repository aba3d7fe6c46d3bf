"""Cells, points and zones of a run with layers."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from compliance_checker.suite import CheckSuite

import pmtorch
from pmtorch import InputError
from pmtorch.report.validation import blocks
from tests import small
from tests.doubts import Doubt, allowing, expecting
from tests.geography import ACROSS, DOWN, NORTH, UTM, WEST, geojson, geotiff, to_utm

MODEL = {"name": "spacetime", "covariates": "altitude + rural + traffic + log(ctm)"}
MODEL |= {"harmonics": [], "seasonal_variance": False}
ANY = {"pm10": {"any": {"label": "Any", "daily": None, "days": None, "yearly": 1e-3}}}
TAG = "</script><b>"
# Longitude and latitude of what the layers hold.
PEAK, LAKE, TOWN, FIELD = (10.2, 45.1), (11.4, 45.1), (10.8, 45.0), (11.2, 44.8)


def around(place, km):
    """The rows and columns of 1 km pixels."""
    (east,), (north,) = to_utm(*zip(place))
    row, column = int((NORTH - north) // 1000), int((east - WEST) // 1000)
    return slice(row - km, row + km + 1), slice(column - km, column + km + 1)


@pytest.fixture(scope="module")
def people():
    """Within the border alone."""
    network, residents = small.network(), np.full((DOWN, ACROSS), 20.0)
    residents[around(TOWN, 8)] = 2000
    row, column = np.indices(residents.shape) + 0.5
    border = network.plane.shape_to_km(network.border)
    return residents * shapely.contains_xy(border, WEST / 1000 + column, NORTH / 1000 - row)


@pytest.fixture(scope="module")
def result(tmp_path_factory, people):
    folder, metres = tmp_path_factory.mktemp("layers"), np.full((DOWN, ACROSS), 60.0)
    metres[around(PEAK, 8)], metres[around(LAKE, 8)] = 4000, np.nan
    ctm = np.random.default_rng(0).uniform(10, 20, (22, 2, 3))
    names = list(pd.date_range("2023-01-01", periods=22).strftime("%F"))
    layers = {
        "altitude": geotiff(folder / "dem.tif", metres),
        "population": geotiff(folder / "people.tif", people),
        "ctm": geotiff(folder / "ctm.tif", ctm, names=names),
    }
    halves = [(TAG, shapely.box(9, 44, 10.8, 45.6)), ("=East", shapely.box(10.8, 44, 12.6, 45.6))]
    zones = geojson(folder / "zones.json", halves)
    network = small.network(20, 20, holdout=0, layers=layers, zones=zones)
    pmtorch.fit(network, MODEL, small.QUICK).save(folder.with_name("run"))
    shutil.rmtree(folder)
    return pmtorch.load(folder.with_name("run"))


def points(*places):
    return pd.DataFrame(places, columns=["lon", "lat"]).assign(date="2023-01-05")


def cell_at(maps, place):
    (east,), (north,) = to_utm(*zip(place))
    return maps.sel(x=east, y=north, method="nearest").squeeze()


def test_a_mountain_is_unsupported_and_a_gap_is_blank(result):
    maps = result.predict(cell_km=5, date="2023-01-05")
    peak, lake, town = (cell_at(maps, place) for place in (PEAK, LAKE, TOWN))
    assert (peak["supported"], town["supported"]) == (0, 1)
    assert 0.1 * town["mean"] < peak["mean"] < town["mean"], "4,000 m is held near the stations'"
    assert lake["mean"].isnull()
    assert "no value there (altitude)" in maps.attrs["notes"]


def test_bare_points_are_completed_as_cells_are(result):
    maps = result.predict(cell_km=5, date="2023-01-05")
    cells = [cell_at(maps, place) for place in (PEAK, TOWN, FIELD)]
    km = np.array([[cell["x"], cell["y"]] for cell in cells]) / 1000
    bare = points(*result.network.plane.from_km(km))
    found = result.predict(bare)["q50"]  # the median, which a point's noise does not move
    np.testing.assert_allclose(found, [cell["q50"] for cell in cells])
    given = bare[1:].assign(altitude=60, area=["urban", "rural"], type="background")
    np.testing.assert_allclose(found[1:], result.predict(given)["q50"])


def test_a_note_counts_the_points_whose_covariate_is_clipped(result):
    notes = result.predict(points(PEAK, TOWN, FIELD)).attrs["notes"]
    assert "altitude is held near the stations' range at 1 point." in notes
    assert "held near" not in result.predict(points(TOWN, FIELD)).attrs["notes"]


@pytest.mark.parametrize(("place", "message"), [(LAKE, "in a gap of"), ((14, 45), "outside")])
def test_a_point_that_a_layer_lacks(result, place, message):
    with pytest.raises(InputError, match=f"altitude is unknown.*{message} dem.tif"):
        result.predict(points(TOWN, place))


def test_a_far_point_gets_a_warning(result):
    far = points((19.5, 45)).assign(altitude=60, ctm=15)
    with pytest.warns(UserWarning, match="1 point over .* km from every station"):
        assert "cannot support" in result.predict(far, weather="stations").attrs["notes"]


def test_a_layers_later_days_serve_a_forecast(result):
    assert result.predict(horizon=2)["mean"].notna().all()
    with pytest.raises(InputError, match="needs ctm"):
        result.predict(horizon=3)


def test_population_can_be_a_covariate(result):
    model = {"name": "m1", "covariates": "log1p(population)"}
    fitted = pmtorch.fit(result.network, model, small.QUICK)
    assert "beta[log1p(population)]" in fitted.summary.index
    assert fitted.predict(points(TOWN, FIELD).assign(area="urban"))["mean"].nunique() == 2


@pytest.mark.parametrize("cell_km", [2.5, 7, 30])
@expecting(Doubt.PART_OF_A_YEAR)
def test_residents_and_areas_add_up(result, people, cell_km):
    assessment = result.assess(cell_km=cell_km, draws=20, limits=ANY)
    rows = assessment.zones.query("standard == 'any'").set_index(["quantity", "zone"])
    area = result.network.plane.shape_to_km(result.network.border).area
    for quantity, total in {"residents": people.sum(), "area_km2": area}.items():
        counted = rows.loc[quantity, ["mean", "left_out"]].sum(axis=1)
        assert counted["all"] == pytest.approx(total)
        assert counted.drop("all").sum() == pytest.approx(total, rel=1e-3)


@expecting(Doubt.PART_OF_A_YEAR)
def test_a_map_has_no_speckle(result):
    maps = result.assess(cell_km=2.5, draws=20, area="urban").maps
    along = cell_at(maps, FIELD)["x"].item() + 2500 * np.arange(-3, 4)
    row = maps["annual_mean"].sel(x=along, y=cell_at(maps, FIELD)["y"].item()).squeeze()
    assert np.abs(np.diff(np.log(row), 2)).max() < 0.005


@expecting(Doubt.PART_OF_A_YEAR)
def test_without_relief_no_area_is_quoted(tmp_path):
    network = replace(small.network(10, 10), layers={})
    fitted = pmtorch.fit(network, MODEL | {"covariates": "altitude"}, small.QUICK)
    assessment = fitted.assess(cell_km=20, draws=20, folds=0, out=tmp_path / "a")
    assert assessment.zones["mean"].isna().all()
    page = (tmp_path / "a" / "report.html").read_text("utf-8")
    assert "No relief: altitude is assumed" in page
    assert "share of the map" not in page


def test_as_a_map_a_station_is_known_by_its_place_alone(result):
    """Its own altitude and class could be anything."""
    run, first = result._run, result.network.stations.query("type == 'background'").index[0]
    stations = run.network.stations.copy()
    stations.loc[first, ["altitude", "area"]] = 700, "rural"
    other = replace(run)
    other.model = run.model.given(replace(run.network, stations=stations))
    for as_map in (True, False):
        a, b = (
            pmtorch.Result(x, result._logs).validate(folds=3, as_map=as_map) for x in (run, other)
        )
        own = a.predictions["station"] == first
        assert np.allclose(a.predictions["mean"][own], b.predictions["mean"][own]) == as_map
        background = stations.index[(stations["type"] == "background") | (not as_map)]
        assert a.scores["n"][0] == a.predictions["station"].isin(background).sum()
        drawn = blocks(a, run.network)[-1].figure.axes[0].lines[0].get_ydata()
        assert list(drawn) == list(a.predictions.query("station in @background")["observed"])


@pytest.fixture(scope="module")
@expecting(Doubt.PART_OF_A_YEAR)
def folders(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    result.assess(cell_km=10, draws=20, folds=2, out=folder / "assess")
    result.predict(cell_km=10, start="2023-01-04", end="2023-01-05", out=folder / "predict")
    return folder


@pytest.mark.parametrize(("command", "name"), [("assess", "annual_mean"), ("predict", "mean")])
def test_maps_follow_the_cf_conventions(folders, command, name):
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(folders / command / "maps.nc")) as file:
        results, crashes = suite.run_all(file, ["cf:1.8"])["cf:1.8"]
    failed = [x for x in results if x.weight > 1 and x.value[0] < x.value[1]]
    findings = [text for group in failed for text in group.msgs]
    assert len(results) > 10
    assert not crashes
    assert [text for text in findings if not re.search(r"q(2|97)\.5 should begin", text)] == []
    with rasterio.open(folders / command / f"{name}.tif") as raster:
        assert set(raster.units) == {"ug m-3"}
        assert raster.crs == UTM
    about = xr.load_dataset(folders / command / "maps.nc")[name].attrs
    assert about["units"] == "ug m-3"
    assert about["standard_name"] == "mass_concentration_of_pm10_ambient_aerosol_particles_in_air"
    assert ": mean" in about["cell_methods"]


def test_a_zones_name_stays_text(folders):
    assert TAG not in (folders / "assess" / "report.html").read_text("utf-8")
    assert set(pd.read_csv(folders / "assess" / "zones.csv")["zone"]) == {"all", TAG, "'=East"}


@expecting(Doubt.SHORT_RECORD)
def test_the_sea_is_not_mapped(world_relief):
    emilia = pmtorch.load_data("emilia", end="2018-01-05")
    network = pmtorch.Network(emilia.stations, emilia.readings)
    maps = pmtorch.fit(network, "m1", small.QUICK).predict(cell_km=3)
    adriatic, plain, ridge = (
        cell_at(maps, x)["mean"] for x in ((12.5, 44.4), (11.5, 44.7), (10.6, 44.25))
    )
    assert adriatic.isnull()
    assert ridge < 0.6 * plain


@pytest.mark.parametrize(("formula", "supported"), [("wind", True), ("log(wind)", False)])
@allowing(Doubt.UNSUPPORTED_POINTS, Doubt.ABOVE_THE_READINGS, Doubt.UNLIKE_THE_DAY)
def test_zero_is_far_from_the_stations_only_under_a_log(formula, supported):
    fitted = pmtorch.fit(small.network(), {"name": "m1", "covariates": formula}, small.QUICK)
    table = fitted.predict(points(TOWN).assign(wind=0.0))
    assert table["mean"].between(1, 200).all()
    assert ("cannot support" not in table.attrs["notes"]) == supported
