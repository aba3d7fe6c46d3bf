from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pmtorch
from pmtorch.core.network import NO_DATE


@pytest.fixture(scope="module")
def demo():
    return pmtorch.load_data("demo", stations=20, days=70)


def test_meuse_has_gstats_bins_and_spherical_fit(real_data):
    table = pmtorch.variogram(pmtorch.load_data("meuse"))
    pairs = [57, 299, 419, 457, 547, 533, 574, 564, 589, 543, 500, 477, 452, 457, 415]
    assert table["pairs"].tolist() == pairs
    assert table["distance_km"][0] == pytest.approx(0.07929, abs=5e-6)
    assert table["semivariance"][[0, 14]].tolist() == pytest.approx([0.12344793, 0.57482273])
    fit = pmtorch.fit_variogram(table, "spherical")
    found = fit.noise_variance, fit.field_variance, fit.range_km
    assert found == pytest.approx((0.05066, 0.59061, 0.89702), rel=5e-5)


def test_residuals_by_direction_equal_gstats():
    i = np.arange(1, 41)
    x, y = 100 * (i * 0.618034 % 1), 80 * (i * 0.754878 % 1)
    z = np.sin(x / 15) + np.cos(y / 20) + 0.3 * np.sin(7 * i)
    network = pmtorch.Network(
        pd.DataFrame({"x": x, "y": y}), pd.DataFrame([z], [NO_DATE]), crs="km"
    )
    table = pmtorch.variogram(
        network, transform="none", trend=1, bins=3, cutoff_km=60, directions=[0, 45, 90, 135]
    )
    # gstat 2.1: variogram(z ~ x + y, cutoff = 60, width = 20, alpha = c(0, 45, 90, 135))
    assert table["pairs"].tolist() == [35, 23, 35, 12, 42, 65, 21, 121, 67, 86, 68]
    nearest = table.groupby("direction")["semivariance"].first()
    assert nearest.tolist() == pytest.approx([0.0906905938, 0.197107894, 0.635828089, 0.16400917])


def test_monthly_means_are_taken_before_the_log(demo):
    changes = np.log(demo.readings.resample("MS").mean()).diff().stack().dropna()
    first = pmtorch.variogram(demo, "time", average="month").iloc[0]
    assert first.tolist() == pytest.approx([1, (changes**2).mean() / 2, len(changes)])


def test_covariates_are_taken_out(demo):
    windy = replace(demo, readings=demo.readings * np.exp(3 * demo.weather["wind"]))
    tables = [pmtorch.variogram(n, "spacetime", covariates="wind", lags=2) for n in (demo, windy)]
    pd.testing.assert_frame_equal(*tables)


def test_the_cloud_names_its_stations(demo):
    row = pmtorch.variogram(demo, "cloud", date="2023-01-05", transform="none").iloc[0]
    day = demo.readings.loc["2023-01-05"]
    assert row["semivariance"] == pytest.approx((day[row["first"]] - day[row["second"]]) ** 2 / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "both"}, "kind=both"),
        ({"date": "2020-01-01"}, "no readings on date=2020-01-01"),
        ({"kind": "time", "average": "period"}, "two times"),
        ({"kind": "time", "directions": [0]}, "directions"),
        ({"bins": 0}, "bins=0"),
    ],
)
def test_bad_requests_are_explained(demo, options, message):
    with pytest.raises(pmtorch.InputError, match=message):
        pmtorch.variogram(demo, **options)


@pytest.mark.parametrize(("kind", "message"), [("time", "in space"), ("spacetime", "one lag")])
def test_only_a_variogram_in_space_is_fitted(demo, kind, message):
    with pytest.raises(pmtorch.InputError, match=message):
        pmtorch.fit_variogram(pmtorch.variogram(demo, kind))
