"""Rounding, coverage and the quality indicator, against cases worked by hand."""

import numpy as np
import pandas as pd
import pytest
import torch

from pmtorch.core.config import compose
from pmtorch.core.network import Network
from pmtorch.tasks.scoring.compliance import Figures
from pmtorch.tasks.scoring.limits import Standard
from pmtorch.tasks.scoring.scores import station_years
from pmtorch.tasks.years import Years

VALUES = [50.0, 50.04, 50.05, 50.49, 50.5, 51.0]


def standard(**changes):
    return Standard.parse(compose("assess")["limits"]["pm10"]["eu_2030"] | changes)


def period(values):
    readings = pd.DataFrame({"A": values}, pd.date_range("2023", periods=len(values)))
    return Years(Network(pd.DataFrame({"x": 0, "y": 0}, ["A"]), readings, crs="km"))


@pytest.mark.parametrize(("decimals", "days"), [(0, 2), (1, 4), (None, 5)])
def test_readings_and_draws_are_rounded_alike(decimals, days):
    figures = Figures({"a": standard(daily=50, decimals=decimals)})
    assert figures.recorded(period(VALUES))["days_over_50"].item() == days
    drawn = torch.tensor(VALUES, dtype=float)[:, None, None]
    assert figures.of(drawn, period(VALUES))[..., 1] == days


def test_one_limit_with_two_rules_has_two_columns():
    standards = {"a": standard(), "b": standard(), "c": standard(decimals=None)}
    assert Figures(standards).columns == ["annual_mean", "days_over_45", "days_over_45_c"]


def test_a_limit_is_broken_only_beyond_it():
    draws = torch.tensor([[50.0, 50, 20], [51, 51, 3], [51, 50, 22], [10, 10, 10]]).double()
    figures = Figures({"ours": Standard(label="Ours", daily=50, days=1, yearly=40)})
    row = figures.verdicts(figures.of(draws.T[..., None], period([1, 1, 1]))).iloc[0]
    columns = ["days_over_50", "p_ours_days", "p_ours_mean", "p_ours"]
    assert row[columns].tolist() == [0.75, 0.25, 0.25, 0.5]


def test_the_quality_indicator_and_the_coverage_rule():
    def year(station, days, observed, error):
        dates = pd.date_range("2023", periods=days)
        return pd.DataFrame(
            {"station": station, "date": dates, "observed": observed, "mean": observed + error}
        )

    table = pd.concat(
        [year("low", 311, 10.0, 2), year("high", 365, 90.0, -9), year("few", 310, 10.0, 0)]
    )
    found = station_years(table, standard()).set_index("station")
    assert set(found.index) == {"low", "high"}
    expected = [[2 / 27.308, 2 / 6.5605], [9 / (2 * 27.308), 9 / (4.5 * 6.5605)]]
    np.testing.assert_allclose(found.loc[["low", "high"], ["daily", "yearly"]], expected, rtol=1e-4)
