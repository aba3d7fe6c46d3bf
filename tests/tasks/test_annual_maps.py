"""Maps of a simulated country whose towns are dirtier, against its known air."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist

import pmtorch
from pmtorch.core.derived import covariate_layer
from pmtorch.core.layers import WORLD_TOWNS, Layer
from pmtorch.core.network import Change
from pmtorch.parts.formula import taken_out
from pmtorch.tasks.expected import class_chances, expected
from pmtorch.tasks.pieces import bisected
from tests import small
from tests.doubts import Doubt, expecting

SIDE_KM = 120
AXIS = np.arange(SIDE_KM) + 0.5
PIXELS = np.stack(np.meshgrid(AXIS, AXIS), -1).reshape(-1, 2)
TOWNS = np.random.default_rng(0).uniform(10, SIDE_KM - 10, (12, 2))
PEOPLE = 20 + 3000 * np.exp(-(cdist(PIXELS, TOWNS) ** 2) / (2 * 2.5**2)).sum(axis=1)
LIMIT = 25
LIMITS = {"pm10": {"own": {"label": "Own", "daily": None, "days": None, "yearly": LIMIT}}}
MODEL = {"name": "spacetime", "transform": "log", "noise": "gaussian", "short_field": False}
# These towns are far dirtier than real ones, and than the default prior expects.
MODEL |= {"priors": {"density": ["normal", 0, 0.5]}}


def log_density(km, sd_km):
    weights = np.exp(-(cdist(km, PIXELS) ** 2) / (2 * sd_km**2))
    return np.log(30 + weights @ PEOPLE / weights.sum(axis=1))


def true_mean(km):
    return 8 * np.exp(0.17 * log_density(km, 1))


def country(raised=lambda km: 1):
    """Three stations stand in each town, and twelve anywhere. `raised` scales their air."""
    rng = np.random.default_rng(1)
    in_towns = np.repeat(TOWNS, 3, axis=0) + rng.normal(0, 2, (36, 2))
    km = np.vstack([in_towns, rng.uniform(5, SIDE_KM - 5, (12, 2))])
    weather = np.exp(rng.normal(0, 0.2, (15, 1)) + rng.normal(0, 0.05, (15, len(km))))
    values = true_mean(km) * raised(km) * weather / weather.mean()
    readings = pd.DataFrame(values, pd.date_range("2023-01-01", periods=15))
    stations = pd.DataFrame(km, columns=["x", "y"])
    stations["area"] = np.where(log_density(km, 1) > np.log(300), "urban", "rural")
    people = Layer(PEOPLE.reshape(SIDE_KM, SIDE_KM).astype("f4"), AXIS, AXIS, "km", "people")
    border = shapely.box(0, 0, SIDE_KM, SIDE_KM)
    return pmtorch.Network(
        stations, readings, crs="km", border=border, layers={"population": people}
    )


@pytest.fixture(scope="module")
def result():
    return pmtorch.fit(country(), MODEL, small.QUICK)


def totals(assessment):
    return assessment.zones.query("standard == 'own'").set_index("quantity")["mean"]


@pytest.mark.parametrize(("name", "sd_km"), [("near_density", 1), ("far_density", 10)])
def test_a_density_is_a_gaussian_average(name, sd_km):
    inner = PIXELS[(np.abs(PIXELS - SIDE_KM / 2) < 25).all(axis=1)][::37]
    found = covariate_layer(country(), name).at(inner, "km")
    np.testing.assert_allclose(found, log_density(inner, sd_km), atol=0.01)


@pytest.mark.parametrize("cell_km", [3, 20, 60])
@expecting(Doubt.PART_OF_A_YEAR)
def test_totals_are_true_whatever_the_cells(result, cell_km):
    truth = np.concatenate([true_mean(part) for part in np.array_split(PIXELS, 20)])
    assessment = result.assess(cell_km=cell_km, draws=40, limits=LIMITS)
    found = totals(assessment)
    assert found["residents"] == pytest.approx(PEOPLE[truth > LIMIT].sum(), rel=0.05)
    assert found["area_km2"] == pytest.approx((truth > LIMIT).sum(), rel=0.1)
    assert found["exposure"] == pytest.approx(np.average(truth, weights=PEOPLE), rel=0.01)
    cells = assessment.cells
    summed = np.average(cells["exposure"], weights=cells["residents"])
    assert found["exposure"] == pytest.approx(summed, rel=1e-5)
    assert found["area_km2"] == pytest.approx(cells["p_own"] @ cells["area_km2"], rel=1e-5)


@expecting(Doubt.PART_OF_A_YEAR)
def test_a_station_is_named_where_its_cell_contradicts_it():
    network = country()
    cleanest, next_cleanest = network.readings.mean().nsmallest(2).index
    readings = network.readings.copy()
    readings[[cleanest, next_cleanest]] *= 2
    types = np.where(network.stations.index == next_cleanest, "traffic", "background")
    network = replace(network, readings=readings, stations=network.stations.assign(type=types))
    fitted = pmtorch.fit(network, MODEL | {"lasting_field": False}, small.QUICK)
    found = fitted.assess(cell_km=3, draws=100, limits=LIMITS).contradicted
    found = found.query("standard == 'own'").set_index("station")
    assert next_cleanest not in found.index, "a map of the background makes no claim of a street"
    assert found.loc[cleanest, "station_mean"] == pytest.approx(readings[cleanest].mean())
    assert found.loc[cleanest, "cell_mean"] < LIMIT
    assert len(found) <= 3


def test_the_field_of_towns_is_left_out_where_density_explains_them(result):
    assert "town_range_km" not in result.summary.index


@pytest.mark.parametrize("town_field", ["auto", True])
def test_a_town_keeps_what_its_stations_measured(town_field):
    factors = np.resize([1.4, 1 / 1.4], len(TOWNS))

    def raised(km):
        return np.exp(np.exp(-(cdist(km, TOWNS) ** 2) / (2 * 4**2)) @ np.log(factors))

    fitted = pmtorch.fit(country(raised), MODEL | {"town_field": town_field}, small.QUICK)
    points = pd.DataFrame(TOWNS, columns=["x", "y"])
    found = fitted.predict(points, start="2023-01-01", end="2023-01-15")
    means = found.groupby(["x", "y"], sort=False)["mean"].mean().to_numpy()
    assert np.abs(np.log(means / (true_mean(TOWNS) * raised(TOWNS)))).mean() < 0.08


def test_only_the_densities_have_their_own_prior():
    priors = {"density": ["normal", 0.07, 1e-5]}
    model = MODEL | {"covariates": "far_density + rural + near_density", "priors": priors}
    means = pmtorch.fit(country(), model, small.QUICK).summary["mean"]
    assert means["beta[near_density]"] == pytest.approx(0.07, abs=1e-4)
    assert means["beta[far_density]"] == pytest.approx(0.07, abs=1e-4)
    assert means["beta[rural]"] < 0


@pytest.mark.parametrize(
    ("formula", "rest", "taken"),
    [
        ("a + density", "a", ["density"]),
        ("density + density*traffic", "traffic + density:traffic", ["density"]),
        ("a + density - density", "a + density - density", []),
        ("(a + density):traffic", "(a + density):traffic", []),
        (
            "`a b` + density + {a*2} + log(density + 1)",
            "`a b` + {a * 2} + log(density + 1)",
            ["density"],
        ),
    ],
)
def test_a_term_is_taken_out_as_the_formula_reads_it(formula, rest, taken):
    assert taken_out(formula, ["density"]) == (rest, taken)


def test_a_small_network_takes_the_densities_of_the_worlds_towns():
    network = country()
    layers = {"population": replace(network.layers["population"], source=WORLD_TOWNS)}
    network = replace(network, layers=layers).select(network.stations.index[-12:])
    assert "beta[near_density]" in pmtorch.fit(network, MODEL, small.QUICK).summary.index


def on_a_slope():
    """The air is the same at any height, and the stations' altitudes are nearly the relief's."""
    network = country()
    relief = replace(network.layers["population"], values=np.tile(10 * AXIS, (len(AXIS), 1)))
    own = relief.at(network.sites.coordinates, "km") + np.random.default_rng(2).normal(0, 5, 48)
    layers = {**network.layers, "altitude": relief}
    return replace(network, stations=network.stations.assign(altitude=own), layers=layers)


def test_relief_and_altitude_do_not_cancel_each_other_out():
    summary = pmtorch.fit(on_a_slope(), MODEL, small.QUICK).summary
    assert summary.loc[["beta[altitude]", "beta[relief]"], "sd"].max() < 0.05


@pytest.mark.parametrize(("formula", "own"), [("relief", False), ("altitude + relief", True)])
def test_a_relief_alone_or_a_users_own_has_the_usual_prior(formula, own):
    network = on_a_slope()
    if own:
        network = replace(network, stations=network.stations.assign(relief=np.arange(48.0)))
    result = pmtorch.fit(network, MODEL | {"covariates": formula}, small.QUICK)
    priors = result.config["model"]["priors"]
    assert priors["relief"] == priors["beta"]


@expecting(Doubt.PART_OF_A_YEAR, Doubt.DOUBTFUL_POPULATION)
def test_a_doubtful_population_is_warned_of():
    doubt = Change("layer population: doubtful: it has too few.", 1)
    fitted = pmtorch.fit(replace(country(), changes=(doubt,)), "m1", small.QUICK)
    warnings = fitted.assess(cell_km=30, draws=20).warnings
    assert any("miscounted" in text and "it has too few." in text for text in warnings)


@expecting(Doubt.UNSUPPORTED_POINTS)
def test_a_point_beyond_the_kept_relief_takes_the_worlds(world_relief):
    emilia = pmtorch.load_data("emilia", end="2018-01-20")
    network = pmtorch.load_data(
        "files",
        readings=emilia.readings.stack().dropna().rename("pm10").reset_index(),
        stations=emilia.stations.reset_index(),
    )
    fitted = pmtorch.fit(network, {"name": "m1", "covariates": "altitude"}, small.QUICK)
    venice, dolomites = (12.2, 45.6), (11.9, 46.5)
    table = fitted.predict(pd.DataFrame([venice, dolomites], columns=["lon", "lat"]))
    low, high = table.groupby("lat")["mean"].mean()
    assert high < 0.6 * low
    assert "beyond the layer that the run keeps" in table.attrs["notes"]


def test_a_places_altitude_is_the_least_squares_line():
    rng = np.random.default_rng(0)
    relief = rng.uniform(0, 900, 30)
    own = pd.Series(0.6 * relief + rng.normal(0, 50, 30))
    places = pd.DataFrame({"relief": [0.0, 400, 2000]})
    found = expected(own, pd.DataFrame({"relief": relief}), places)
    np.testing.assert_allclose(found, np.polyval(np.polyfit(relief, own, 1), places["relief"]))


def test_class_chances_are_the_shares_among_like_stations():
    classes = pd.Series(["rural", "rural", "rural", "urban", "urban", "urban"])
    at_stations = pd.DataFrame({"density": [4.0, 4, 4, 4, 8, 8]})
    chances = class_chances(classes, at_stations, pd.DataFrame({"density": [4.0, 8, 20]}))
    np.testing.assert_allclose(
        chances[["rural", "urban"]], [[0.75, 0.25], [0, 1], [0, 1]], atol=1e-9
    )


def test_pieces_stay_within_their_cells_and_even_cells_stay_whole():
    rng = np.random.default_rng(0)
    cells = np.repeat([0, 1, 2], 200)
    features = rng.normal(size=(600, 2)) * np.array([0.01, 1, 3])[cells, None]
    pieces = bisected(features, np.ones(600), cells, most=20)
    counts = pd.Series(pieces).groupby(cells).nunique()
    assert counts.sum() == len(set(pieces)) == 20
    assert 1 == counts[0] < counts[1] < counts[2]
