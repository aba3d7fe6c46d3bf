"""A variance that follows the place and the season. The witnesses are simulated truth and SciPy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import integrate, stats

import pmtorch
from pmtorch import parts
from pmtorch.solvers.mixture import Mixture
from pmtorch.solvers.tails import Tails
from tests import small
from tests.doubts import Doubt, allowing, expecting
from tests.sensors import field

PLAIN = {"name": "spacetime", "transform": "log", "short_field": False, "town_field": False}
POINTS = pd.DataFrame({"x": [40.0, 360.0], "y": 50.0})


def network(contrast, stations=40, days=40, hidden=40):
    """Stations in the west differ from their neighbours by `contrast` times as much."""
    random = np.random.default_rng(1)
    km = random.uniform(0, 1, (stations + hidden, 2)) * [400, 100]
    own = random.normal(0, 0.1, (days, len(km))) * np.where(km[:, 0] < 200, contrast, 1)
    level = 3 + 0.4 * field(km, days, 2000, 0.5, random) + own
    names = [f"S{number}" for number in range(len(km))]
    readings = pd.DataFrame(np.exp(level), pd.date_range("2021-03-01", periods=days), names)
    whole = pmtorch.Network(pd.DataFrame(km, names, ["x", "y"]), readings, crs="km")
    return replace(whole.select(names[:stations]), holdout=whole.select(names[stations:]))


UNEVEN = network(3)


def fit(data, **settings):
    return pmtorch.fit(data, PLAIN | settings, small.QUICK)


@pytest.fixture(scope="module", params=["exact", "neighbours"])
def result(request):
    return fit(UNEVEN, solver=request.param)


def coverage_far_west_and_east(found):
    table = found.validate("holdout").predictions
    x = table["station"].map(UNEVEN.holdout.stations["x"])
    held = table["observed"].between(table["q2.5"], table["q97.5"])
    return held[x < 140].mean(), held[x > 260].mean()


@allowing(Doubt.READING_DISCOUNTED)
def test_one_variance_fails_on_both_sides_and_a_regional_one_does_not(result):
    with expecting(Doubt.NARROW_INTERVALS):
        west, east = coverage_far_west_and_east(fit(UNEVEN, regional_variance=False))
    assert west < 0.9
    assert east > 0.995
    assert result.config["model"]["regional_variance"] is True
    assert coverage_far_west_and_east(result) == pytest.approx([0.95, 0.95], abs=0.035)


def test_an_even_network_keeps_one_variance():
    found = fit(network(1))
    assert found.config["model"]["regional_variance"] is False
    assert "regional_variance" not in found.tables


def test_draws_have_the_mean_and_the_spread_of_the_predictions(result):
    day = UNEVEN.days[9]
    predicted = result.predict(POINTS, date=day)
    logs = np.log(result.draws(POINTS, 1500, date=day, noise=True))
    assert predicted["log_sd"][0] > 2 * predicted["log_sd"][1]
    assert logs.std(0) == pytest.approx(predicted["log_sd"], rel=0.1)
    assert logs.mean(0) == pytest.approx(predicted["log_mean"], abs=0.03)


def test_an_assessment_counts_the_days_that_the_predictions_expect(result):
    limits = {"pm10": {"own": {"label": "Ours", "daily": 38, "days": 3, "yearly": 40}}}
    with expecting(Doubt.PART_OF_A_YEAR):
        cells = result.assess(cell_km=50, draws=200, limits=limits).cells
    period = {"start": UNEVEN.days[0], "end": UNEVEN.days[-1]}
    days = result.predict(cells[["x", "y"]], **period)
    chances = stats.norm.sf(np.log(38), days["log_mean"], days["log_sd"])
    expected = chances.reshape(len(cells), -1).sum(1)
    assert cells["days_over_38"].to_numpy() == pytest.approx(expected, abs=0.6)


def test_a_station_left_out_has_no_say_in_its_own_interval(result):
    model = result._run.model
    values = result._run.support.points()[0]
    hidden = replace(UNEVEN, readings=UNEVEN.readings.drop(columns="S0"))
    calm = replace(UNEVEN, readings=UNEVEN.readings.assign(S0=20.0))
    site = UNEVEN.sites.part(slice(1))
    first, second = (
        start.given(hidden).conditional(values).moments(site, noise=True)[1]
        for start in (model, model.given(calm))
    )
    assert first.numpy() == pytest.approx(second.numpy())


def test_a_forecast_keeps_the_variance_of_the_whole_map(result):
    ahead = result.predict(POINTS, horizon=1)["log_sd"]
    assert ahead[0] == pytest.approx(ahead[1], rel=0.05)


@allowing(Doubt.READING_DISCOUNTED)
def test_it_is_a_part_of_any_sum_and_is_saved_with_it(tmp_path):
    model = pmtorch.Model(parts.Field(), parts.RegionalVariance(stations=6))
    found = pmtorch.fit(UNEVEN, model, small.QUICK, out=tmp_path / "run")
    assert (tmp_path / "run" / "figures" / "regional_variance.png").exists()
    again = pmtorch.load(tmp_path / "run")
    day = UNEVEN.days[9]
    pd.testing.assert_frame_equal(again.predict(POINTS, date=day), found.predict(POINTS, date=day))


def test_it_is_refused_where_it_cannot_be_learnt():
    with pytest.raises(pmtorch.InputError, match="needs a daily component"):
        pmtorch.fit(UNEVEN, pmtorch.Model(parts.StationEffect(), parts.RegionalVariance()))


@pytest.mark.parametrize("heaviness", [0, 0.2, 0.4])
def test_the_tails_are_those_of_a_normal_with_a_lognormal_sd(heaviness):
    def cdf(score):
        def given(normal):
            sd = np.exp(heaviness * normal - heaviness**2)
            return stats.norm.cdf(score / sd) * stats.norm.pdf(normal)

        return integrate.quad(given, -9, 9)[0]

    levels = [0.001, 0.025, 0.25, 0.5, 0.9]
    quantiles = Tails(heaviness).in_place_of(stats.norm.ppf(levels))
    assert [cdf(score) for score in quantiles] == pytest.approx(levels, abs=2e-4)


def test_a_mixture_with_tails_inverts_its_own_distribution():
    numbers = torch.tensor([[[0.3], [0.7]], [[1.0], [2.5]], [[0.4], [1.1]]]).double()
    mixture = Mixture(*numbers, Tails(0.4))
    assert float(mixture.cdf(mixture.quantile(0.975))) == pytest.approx(0.975, abs=1e-8)
    area = integrate.quad(lambda x: float(mixture.log_density(x).exp()), -40, 3, points=[1])[0]
    assert area == pytest.approx(float(mixture.cdf(3.0)))
