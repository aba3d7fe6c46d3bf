"""`site`, against dense algebra over every day and place."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import torch
from scipy.spatial.distance import cdist

import pmtorch
from pmtorch import InputError, parts
from pmtorch.cli.main import main
from pmtorch.core.layers import Layer
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.means import PeriodMeans
from pmtorch.tasks.siting import choice
from tests import small
from tests.doubts import Doubt, allowing, expecting

DAYS, NOISE, LOCAL, OWN, LASTING, FIELD, PRIOR_SD = 16, 0.02, 0.01, 0.005, 0.04, 0.1, 2.0
RANDOM = np.random.default_rng(0)
STATIONS = pd.DataFrame(RANDOM.uniform(5, 45, (7, 2)), list("ABCDEFG"), ["x", "y"])
CANDIDATES = pd.DataFrame(RANDOM.uniform(5, 45, (9, 2)), columns=["x", "y"])


def covariance(km, pacf):
    """Of the levels, place by place and then day by day, less the intercept."""
    apart, same, day = cdist(km, km), np.eye(len(km)), np.arange(DAYS)
    daily, lasting = FIELD * np.exp(-apart / 40), LASTING * np.exp(-apart / 15)
    in_time = pacf ** np.abs(day[:, None] - day)
    return np.kron(daily + LOCAL * same, in_time) + np.kron(lasting + OWN * same, in_time**0)


ROOT = np.linalg.cholesky(covariance(STATIONS, 0.6) + NOISE * np.eye(7 * DAYS))
READINGS = 20 * np.exp(ROOT @ RANDOM.normal(size=7 * DAYS)).reshape(7, DAYS).T


def fit(readings=READINGS, **fields):
    table = pd.DataFrame(readings, pd.date_range("2020-01-01", periods=DAYS), STATIONS.index)
    network = pmtorch.Network(STATIONS, table, crs="km", border=shapely.box(0, 0, 50, 50), **fields)
    model = pmtorch.Model(
        parts.Intercept(["normal", 3, PRIOR_SD]),
        parts.Field(variance=FIELD, lengthscale=40),
        parts.StationEffect(1, variance=LOCAL),
        parts.Field(ar=None, variance=LASTING, lengthscale=15),
        parts.StationEffect(variance=OWN),
        noise=parts.Gaussian(variance=NOISE),
    )
    return pmtorch.fit(network, model, small.QUICK)


@pytest.fixture(scope="module")
def result():
    x = np.arange(2.5, 50, 5)
    people = Layer(np.outer(x, x[::-1]), x, x, "km", "a census")
    return fit(layers={"population": people})


def brute_force(result, cells, stations, weights, seen=None):
    """The weighted variance of the cells' means in (µg/m³)², given the stations' means; or with
    `seen` [stations, days], given each of those readings."""
    km, count = np.vstack([cells[["x", "y"]], stations[["x", "y"]]]), len(cells)
    whole = PRIOR_SD**2 + covariance(km, float(result._run.support.averaged().values["pacf"]))
    means = np.kron(np.eye(len(km)), np.full(DAYS, 1 / DAYS))
    wanted, known = means[:count], means[count:]
    if seen is not None:
        known = np.eye(len(whole))[count * DAYS :][seen.ravel()]
    cross, among = wanted @ whole @ known.T, known @ whole @ known.T + NOISE * known @ known.T
    left = np.diag(wanted @ whole @ wanted.T - cross @ np.linalg.solve(among, cross.T))
    return np.average(left * cells["mean"] ** 2, weights=cells[weights] * cells["supported"])


@pytest.mark.parametrize(("weight", "column"), [("auto", "residents"), ("area", "area_km2")])
def test_additions_are_those_of_brute_force(result, weight, column):
    found, stations = result.site(add=3, candidates=CANDIDATES, cell_km=10, weight=weight), STATIONS
    left = CANDIDATES
    for row in found.sites.itertuples():
        before = brute_force(result, found.cells, stations, column)
        trials = {n: pd.concat([stations, left.loc[[n]]]) for n in left.index}
        after = pd.Series(
            {n: brute_force(result, found.cells, x, column) for n, x in trials.items()}
        )
        assert (row.x, row.y) == tuple(left.loc[after.idxmin()])
        assert (row.gain, row.sd) == pytest.approx((before - after.min(), after.min() ** 0.5), 1e-6)
        stations, left = trials[after.idxmin()], left.drop(after.idxmin())
    weights = found.cells[column] * found.cells["supported"]
    assert np.average(found.cells["sd_after"] ** 2, weights=weights) == pytest.approx(after.min())


def test_aiming_at_the_candidates(result):
    cells = result.site(cell_km=10).cells.assign(alike=1)
    found = result.site(add=1, candidates=cells[["x", "y"]], weight="candidates", cell_km=25)
    before = brute_force(result, cells.assign(supported=True), STATIONS, "alike")
    more = pd.concat([STATIONS, found.sites[["x", "y"]]])
    after = brute_force(result, cells.assign(supported=True), more, "alike")
    assert (found.sd**2, found.sites["gain"][0]) == pytest.approx((before, before - after), 1e-6)


def test_removals_are_those_of_brute_force(result):
    found, stations = result.site(remove=4, cell_km=10), STATIONS
    for row in found.sites.itertuples():
        before = brute_force(result, found.cells, stations, "residents")
        trials = {name: stations.drop(name) for name in stations.index}
        after = pd.Series(
            {n: brute_force(result, found.cells, x, "residents") for n, x in trials.items()}
        )
        assert row.station == after.idxmin()
        assert row.gain == pytest.approx(after.min() - before, 1e-6)
        stations = trials[row.station]


def test_gaps_count_about_as_they_do_given_every_reading():
    seen = np.ones((7, DAYS), bool)
    seen[0, 2:], seen[1, 1::2], seen[2] = False, False, False
    gappy = fit(np.where(seen.T, READINGS, np.nan))
    found = gappy.site(remove=1, cell_km=10)
    assert "no reading in the period: C" in " ".join(found.notes)
    whole = brute_force(gappy, found.cells, STATIONS, "area_km2", seen)
    assert found.sd == pytest.approx(whole**0.5, 0.02)
    for name, gain in found.options.set_index("station")["gain"].items():
        without = seen & (STATIONS.index != name)[:, None]
        loss = brute_force(gappy, found.cells, STATIONS, "area_km2", without) - whole
        assert gain == pytest.approx(loss, 0.2)


def test_each_daily_component_has_its_own_memory(result):
    slow, fast = parts.Field(variance=FIELD, lengthscale=40), parts.StationEffect(0, variance=LOCAL)
    recipe = pmtorch.Model(slow, fast, noise=parts.Gaussian(variance=NOISE), intercept=False)
    model = Sum.of(result.network, recipe, torch.device("cpu"))
    means = PeriodMeans(model, {"pacf": model.tensor([0.8])}, model.tensor([]), model.network.days)
    lags = np.abs(np.subtract.outer(np.arange(DAYS), np.arange(DAYS)))
    expected = FIELD * np.exp(-cdist(STATIONS, STATIONS) / 40) * np.mean(0.8**lags)
    expected += (LOCAL + NOISE) / DAYS * np.eye(7)
    np.testing.assert_allclose(means.root @ means.root.T, expected, 1e-6)


@expecting(Doubt.PART_OF_A_YEAR)
def test_the_map_is_that_of_the_whole_model(result):
    cells = result.site(cell_km=10).cells
    exact = result.assess(cell_km=10, draws=2000).cells
    np.testing.assert_allclose(cells["mean"], exact["annual_mean"], rtol=0.03)


def test_sampled_cells_choose_as_well(result, monkeypatch):
    whole = result.site(add=2, cell_km=2)
    monkeypatch.setattr(choice, "MOST_PAIRS", 200 * 150)
    monkeypatch.setattr(choice, "MOST_CELLS_TRIED", 200)
    sampled = result.site(add=2, cell_km=2)
    assert "sampled" in " ".join(sampled.notes)
    assert sampled.sites["gain"].sum() == pytest.approx(whole.sites["gain"].sum(), 0.05)


def test_represented_areas(result):
    zones = {"west": shapely.box(0, 0, 20, 50), "east": shapely.box(20, 0, 50, 50)}
    run = replace(result._run, network=replace(result.network, zones=zones))
    tolerance = {"share": 0.01, "least": {"pm10": 1.5}}
    found = pmtorch.Result(run, None).site(cell_km=5, tolerance=tolerance)
    cells = found.cells.query("supported")
    for row, mean in zip(found.stations.itertuples(), READINGS.mean(0), strict=True):
        west = STATIONS.loc[row.station, "x"] < 20
        alike = cells[((cells["mean"] - mean).abs() <= 1.5) & ((cells["x"] < 20) == west)]
        assert row.zone == ("west" if west else "east")
        # A zone's area is shared among its cells by a lattice of about 7 × 7 points in each.
        assert row.area_km2 == pytest.approx(25 * len(alike), 0.1)
        assert row.residents == pytest.approx(alike["residents"].sum())
        assert row.connected_area_km2 <= row.area_km2
    assert found.stations["area_km2"].gt(0).sum() > 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"add": 1, "remove": 1}, "one at a time"),
        ({"weight": "candidates"}, "candidates=FILE"),
        ({"remove": 7}, "only 6"),
        ({"add": 0}, "add=0"),
        ({"add": 10, "candidates": CANDIDATES}, "only 9"),
        ({"candidates": CANDIDATES * 1000}, "^candidates.*far outside"),
    ],
)
def test_what_is_refused(result, options, message):
    with pytest.raises(InputError, match=message):
        result.site(cell_km=10, **options)


@pytest.mark.parametrize(("name", "engine"), [("kriging", "mle"), ("spde", "laplace")])
@allowing(Doubt.WEAK_VARIOGRAM, Doubt.LOW_ESS)
def test_other_models(name, engine):
    found = small.fitted(name, engine).site(add=2, cell_km=25)
    assert (found.sites["gain"] > 0).all()
    assert (found.cells["sd_after"] <= found.cells["sd"]).all()


def test_the_command(result, tmp_path, capsys):
    run, out = result.save(tmp_path / "run"), tmp_path / "site"
    CANDIDATES.assign(school=["=1+1", *"bcdefghi"]).to_csv(tmp_path / "list.csv", index=False)
    given = [f"run={run}", f"out={out}", "cell_km=10", f"candidates={tmp_path / 'list.csv'}"]
    assert main(["site", "add=9", *given]) == 0
    sites = pd.read_csv(out / "sites.csv")
    assert list(sites)[:5] == ["rank", "x", "y", "school", "gain"]
    assert "'=1+1" in list(sites["school"])
    assert re.search(r"would help most at \S+ \(x ", capsys.readouterr().out)
    assert (out / "figures" / "represented.png").is_file()
