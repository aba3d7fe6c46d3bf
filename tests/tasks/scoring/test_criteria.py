"""ArviZ is the witness of Pareto smoothing, and a conjugate model that of leave-one-out."""

import numpy as np
import pandas as pd
import pytest
import torch
from arviz_stats.base import array_stats
from scipy import stats

from pmtorch.inference.pareto import smooth
from pmtorch.tasks.scoring.criteria import from_draws, totals


@pytest.mark.parametrize("degrees", [3, 30])
def test_smoothing_equals_arviz(degrees):
    ratios = np.random.default_rng(0).standard_t(degrees, (5, 2500))  # a tail of just 150
    weights, shape = smooth(torch.tensor(ratios))
    # ArviZ takes log likelihoods, whose negatives are the ratios.
    expected = array_stats.psislw(-ratios, axis=-1)
    np.testing.assert_allclose(shape, expected[1], atol=1e-6)
    np.testing.assert_allclose(weights, expected[0], atol=1e-6)


def test_waic_and_loo_of_a_normal_mean():
    rng = np.random.default_rng(0)
    y = rng.normal(size=40)
    means = rng.normal(y.mean(), 40**-0.5, (8000, 1))
    found = from_draws(torch.tensor(stats.norm.logpdf(y, means)).split(15, 1))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 39, np.sqrt(1 + 1 / 39))
    np.testing.assert_allclose(found["loo"], exact, atol=0.01)
    np.testing.assert_allclose(found["waic"], exact, atol=0.015)
    assert not found["influential"].any()


def test_a_total_has_the_standard_error_of_its_resamples():
    rng = np.random.default_rng(0)
    terms = rng.normal(-1, 0.7, 300)
    found = totals(pd.DataFrame({"loo": terms, "influential": False}))
    resampled = -2 * rng.choice(terms, (4000, 300)).sum(1)
    assert found["looic"] == pytest.approx(resampled.mean(), abs=2)
    assert found["looic_se"] == pytest.approx(resampled.std(), rel=0.05)
