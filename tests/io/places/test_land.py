"""The default mask, against areas on the ellipsoid and places whose country is known."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import shapely
from rasterio.transform import from_origin

import pmtorch
from pmtorch.core.coordinates import LON_LAT, reproject
from pmtorch.core.region import drawn_border, hull, on_the_shore, window_km
from pmtorch.io.layers import relief
from pmtorch.io.places import world
from pmtorch.io.storage import load_network, save_network
from pmtorch.tasks.extent import region
from tests import small
from tests.doubts import Doubt, allowing, expecting
from tests.geography import UTM, area_km2, geojson, geotiff, readings_at

MAINLAND = shapely.box(6, 44, 12, 48)
ISLAND = shapely.box(8, 42.5, 9, 43)
OVERSEAS = shapely.box(-20, 28, -19, 29)
LAKE = shapely.box(8, 45.5, 9, 46)
NEIGHBOUR = shapely.box(12, 44, 18, 48)
WORLD = world.World({"Westland": MAINLAND | ISLAND | OVERSEAS, "Eastland": NEIGHBOUR}, [LAKE])
NATIONAL = [(6.5, 44.5), (11.5, 44.5), (11.5, 47.5), (6.5, 47.5)]
HOME = (MAINLAND | ISLAND) - LAKE


@pytest.fixture
def no_relief(monkeypatch):
    monkeypatch.delenv("PMTORCH_WORLD_RELIEF")
    monkeypatch.setattr(relief, "_file", lambda: None)


@pytest.fixture
def mock_world(no_relief, monkeypatch):
    monkeypatch.setattr(world, "outlines", lambda: WORLD)


def loaded(points, **options):
    return pmtorch.load_data("files", readings=readings_at(points), **options)


def mapped(network, *places):
    km = network.plane.to_km(reproject(np.array(places, float), LON_LAT, network.crs))
    return list(shapely.contains_xy(region(network), km))


def test_a_national_network_has_its_country_and_near_islands(mock_world, counted):
    network = loaded(NATIONAL)
    assert region(network).area == pytest.approx(area_km2(HOME), rel=0.003)
    assert mapped(network, (8.5, 42.7), (8.5, 45.7), (12.1, 46)) == [True, False, False]
    assert network.border is None
    assert counted(network, "most of Westland") == 1
    assert "Natural Earth" in network.credit
    assert shapely.box(*np.ravel(window_km(network))).contains(region(network))


def test_a_station_overseas_brings_its_island(mock_world):
    network = loaded([*NATIONAL, (-19.5, 28.5), (-19.4, 28.4)])
    assert region(network).area == pytest.approx(area_km2(HOME | OVERSEAS), rel=0.003)


def test_projected_stations_have_the_same_land(mock_world):
    x, y = reproject(np.array(NATIONAL), LON_LAT, UTM).T
    table = readings_at(NATIONAL).drop(columns=["lon", "lat"]).assign(x=x, y=y)
    network = pmtorch.load_data("files", readings=table, crs=UTM)
    assert region(network).area == pytest.approx(area_km2(HOME), rel=0.003)


def test_a_regional_network_has_its_countrys_land_within_the_hull(mock_world):
    network = loaded([(10, 44.01), (11.99, 44.01), (11.99, 45), (10, 45)])
    assert mapped(network, (9.95, 44.5), (9.5, 44.5)) == [True, False]
    abroad_and_at_sea = np.array([(12.05, 44.5), (11, 43.96)])
    assert shapely.contains_xy(hull(network), network.plane.to_km(abroad_and_at_sea)).all()
    assert mapped(network, *abroad_and_at_sea) == [False, False]


def test_an_inland_network_has_its_hull_and_no_outline(mock_world):
    network = loaded([(10, 46), (11, 46), (10.5, 47)])
    assert region(network).symmetric_difference(hull(network)).area < 1e-3 * hull(network).area
    assert drawn_border(network) is None


def test_stations_just_off_the_outline_are_kept_and_bring_no_neighbour(mock_world, counted):
    off = [(12.02, 46), (10, 43.98), (8.5, 45.7)]
    network = loaded(NATIONAL + off)
    assert mapped(network, *off, (12.2, 46)) == [True, True, True, False]
    assert counted(network, "kept on the map") == 3


def test_the_shore_is_the_water_beside_the_land(mock_world, tmp_path):
    save_network(loaded([(6.2, 44.2), (10.8, 44.2), (10.8, 47.8), (6.2, 47.8)]), tmp_path / "n")
    network = load_network(tmp_path / "n")
    sea, lake, far_out, abroad, inland = (9, 43.98), (8.02, 45.7), (9, 43.9), (12.02, 46), (7, 45)
    km = network.plane.to_km(np.array([sea, lake, far_out, abroad, inland]))
    assert list(on_the_shore(network, km)) == [True, True, False, False, False]
    assert not on_the_shore(replace(network, border=MAINLAND), km).any()


def test_a_network_of_two_countries_has_both(mock_world):
    network = loaded(NATIONAL + [(lon + 6, lat) for lon, lat in NATIONAL])
    assert region(network).area == pytest.approx(area_km2(HOME | NEIGHBOUR), rel=0.005)


def test_ones_own_region_comes_first(mock_world, tmp_path):
    square = shapely.box(5, 43, 13, 49)
    zones = geojson(tmp_path / "z.json", [("A", square)])
    for options in ({"border": square}, {"zones": zones}, {"land": None}):
        network = loaded(NATIONAL, **options)
        assert network.land is None
        assert mapped(network, (8.5, 45.7)) == [True]


def test_stations_at_sea_keep_their_hull(mock_world, counted):
    network = loaded([(-30, 40), (-31, 41), (-32, 40)])
    assert region(network).equals(hull(network))
    assert counted(network, "at sea") == 1


def test_a_saved_network_needs_no_world_and_an_older_one_gets_none(mock_world, tmp_path):
    network = loaded(NATIONAL)
    save_network(network, tmp_path / "new")
    save_network(replace(network, land=None), tmp_path / "old")
    assert region(load_network(tmp_path / "old")).equals(hull(network))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PMTORCH_WORLD_RELIEF", "0")
        assert region(load_network(tmp_path / "new")).equals(region(network))


def test_without_the_files_the_hull_is_mapped(no_relief, monkeypatch, tmp_path, counted):
    monkeypatch.setenv("PMTORCH_DATA", str(tmp_path))
    monkeypatch.setattr(world, "outlines", world.outlines.__wrapped__)
    network = loaded(NATIONAL)
    assert region(network).equals(hull(network))
    assert counted(network, "whose files are missing") == 1


def test_the_world_can_be_refused(monkeypatch):
    monkeypatch.setattr(world, "outlines", lambda: pytest.fail("it would be downloaded"))
    assert loaded(NATIONAL).land is None


@pytest.mark.parametrize(
    ("stations", "published_km2"),
    [
        ([(14.6, 53.4), (18.6, 54.4), (23.2, 53.1), (22.0, 50.0), (15.7, 50.9)], 312_700),
        ([(7.7, 45.1), (13.2, 46.1), (18.2, 40.4), (15.0, 37.5), (9.1, 39.3)], 302_100),
        ([(-4.1, 48.0), (3.1, 50.6), (7.6, 48.6), (6.9, 43.7), (-0.4, 43.3)], 551_700),
    ],
    ids=["Poland", "Italy", "France"],
)
def test_real_countries_have_their_areas(stations, published_km2, world_relief):
    assert region(loaded(stations)).area == pytest.approx(published_km2, rel=0.015)


def test_the_united_states_end_at_their_border_and_lakes(world_relief):
    seattle, san_diego, miami, bangor = (-122.3, 47.6), (-117.1, 32.8), (-80.3, 25.8), (-68.8, 44.8)
    network = loaded([seattle, san_diego, miami, bangor])
    brownsville, duluth = (-97.5, 26.0), (-92.2, 46.85)
    assert all(mapped(network, brownsville, duluth))
    toronto, chihuahua, anchorage = (-79.4, 43.7), (-106.1, 28.6), (-149.8, 61.2)
    lake_michigan, lake_superior, lake_erie = (-87, 43.5), (-87.5, 47.3), (-81.5, 41.9)
    assert not any(mapped(network, toronto, chihuahua, anchorage))
    assert not any(mapped(network, lake_michigan, lake_superior, lake_erie))


def test_the_land_needs_no_library_for_maps(world_relief, tmp_path):
    readings_at(NATIONAL).to_csv(tmp_path / "pm.csv", index=False)
    script = """
import sys, pmtorch
assert pmtorch.load_data("files", readings=sys.argv[1]).land is not None
print(*{"rasterio", "pyogrio", "matplotlib", "contourpy"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "pm.csv"], capture_output=True)
    assert (done.returncode, done.stdout.strip()) == (0, b""), done.stderr


@allowing(Doubt.WEAK_FIELD, Doubt.UNSUPPORTED_MAP, Doubt.DOUBTFUL_POPULATION)
@expecting(Doubt.PART_OF_A_YEAR)
def test_residents_just_off_the_coast_count_and_foreigners_do_not(mock_world, tmp_path):
    people = np.zeros((700, 900))
    inland, at_sea, abroad = (300, 500), (501, 500), (300, 702)
    people[inland], people[at_sea], people[abroad] = 50_000, 7_000, 90_000
    path = geotiff(tmp_path / "p.tif", people, from_origin(5, 49, 0.01, 0.01), LON_LAT)
    result = pmtorch.fit(loaded(NATIONAL, layers={"population": path}), "spacetime", small.QUICK)
    assert result.assess(cell_km=40, draws=20).cells["residents"].sum() == pytest.approx(57_000)


def test_a_port_keeps_its_residents_and_a_town_abroad_gives_none(mock_world, mock_towns):
    mock_towns([(10, 43.99, 300_000), (8, 47, 100_000), (12.1, 46, 2_000_000)])
    network = loaded(NATIONAL)
    layer = network.layers["population"]
    centres = layer.pixels(network.plane)[0]
    within = shapely.contains_xy(region(network), centres[..., 0], centres[..., 1])
    assert layer.values[within].sum() == pytest.approx(400_000)
    assert layer.values.sum() == pytest.approx(2_400_000)


def test_the_edge_of_the_hull_draws_in_no_town(mock_world, mock_towns):
    mock_towns([(10.5, 44.1, 100_000), (9.9, 44.15, 5_000)])
    network = loaded([(10, 44.01), (11, 44.01), (11, 44.3), (10, 44.3)])
    layer = network.layers["population"]
    centres = layer.pixels(network.plane)[0]
    within = shapely.contains_xy(region(network), centres[..., 0], centres[..., 1])
    assert drawn_border(network) is not None
    assert layer.values[within].sum() == pytest.approx(100_000, abs=50)
