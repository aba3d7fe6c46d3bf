import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import pytest

from pmtorch.core.batches import Room
from pmtorch.core.errors import InputError
from pmtorch.spatial import variogram, variogram_fit
from pmtorch.spatial.kernels import Shape
from pmtorch.spatial.variogram import Bins


@pytest.fixture
def gappy():
    rng = np.random.default_rng(0)
    values = 1e6 + rng.normal(size=(6, 12))
    return rng.uniform(0, 10, (12, 2)), np.where(rng.random((6, 12)) < 0.2, np.nan, values)


def every_pair(km, values, lags):
    rows = [
        (lag, i, j, np.linalg.norm(km[i] - km[j]), (values[t, i] - values[t + lag, j]) ** 2 / 2)
        for lag, i, j in product(range(lags + 1), range(len(km)), range(len(km)))
        for t in range(len(values) - lag)
        if lag or i < j
    ]
    return pd.DataFrame(rows, columns=["lag", "first", "second", "distance", "half"]).dropna()


def summarised(groups):
    return groups.agg(d=("distance", "mean"), g=("half", "mean"), n=("half", "size")).to_numpy()


def test_space_time_equals_a_loop_over_pairs(gappy, monkeypatch):
    monkeypatch.setattr(Room, "numbers", lambda room, device: 60)
    pairs = every_pair(*gappy, 2).query("distance <= 8")
    expected = summarised(pairs.groupby(["lag", np.ceil(pairs["distance"] / 2)]))
    ours = variogram.in_space_time(*gappy, Bins(8, 4), 2)
    np.testing.assert_allclose(ours[["distance_km", "semivariance", "pairs"]], expected, 1e-9)


def test_the_cloud_equals_a_loop_over_pairs(gappy, monkeypatch):
    monkeypatch.setattr(Room, "numbers", lambda room, device: 60)
    expected = summarised(every_pair(*gappy, 0).groupby(["first", "second"]))
    ours = variogram.cloud(*gappy, 100)
    np.testing.assert_allclose(ours[["distance_km", "semivariance", "pairs"]], expected, 1e-9)


def test_distances_on_an_edge_fall_alike_in_any_unit():
    lattice = np.array(list(product(range(7), repeat=2)), float)
    values = np.sin(np.arange(49.0))[None]
    counts = [variogram.in_space(u * lattice, values, Bins(4 * u, 4))["pairs"] for u in (1, 0.1)]
    assert counts[0].tolist() == counts[1].tolist()
    assert counts[0][0] == 2 * 7 * 6


def test_memory_does_not_grow_with_the_pairs():
    rng = np.random.default_rng(0)
    tracemalloc.start()
    table = variogram.in_space(rng.random((5000, 2)), rng.random((1, 5000)), Bins(2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table["pairs"].sum() == 5000 * 4999 / 2
    assert peak < 8 * table["pairs"].sum()


def bins_of(curve):
    distance = np.linspace(2, 60, 15)
    return pd.DataFrame({"distance_km": distance, "semivariance": curve(distance), "pairs": 50})


@pytest.mark.parametrize(
    ("shape", "climb"),
    [
        (Shape("exponential"), lambda u: 1 - np.exp(-u)),
        (Shape("gaussian"), lambda u: 1 - np.exp(-(u**2))),
        (Shape("matern", 1.5), lambda u: 1 - (1 + u) * np.exp(-u)),
        (Shape("spherical"), lambda u: np.where(u < 1, 1.5 * u - u**3 / 2, 1)),
    ],
)
def test_least_squares_recovers_an_exact_curve(shape, climb):
    fit = variogram_fit.fit(bins_of(lambda d: 0.2 + 1.5 * climb(d / 14)), shape)
    assert (fit.noise_variance, fit.field_variance, fit.phi) == pytest.approx((0.2, 1.5, 14), 1e-5)
    assert fit(14) == pytest.approx(0.2 + 1.5 * climb(1.0), 1e-5)
    assert not fit.warnings


@pytest.mark.parametrize("name", ["exponential", "spherical"])
@pytest.mark.parametrize(("curve", "word"), [(lambda d: d, "no sill"), (np.ones_like, "flat")])
def test_a_variogram_that_tells_no_range_says_so(name, curve, word):
    assert word in variogram_fit.fit(bins_of(curve), Shape(name)).warnings[0]


def test_two_bins_are_too_few():
    with pytest.raises(InputError, match="3 bins"):
        variogram_fit.fit(bins_of(np.sqrt).head(2), Shape("exponential"))
