"""Rounding, coverage and the quality indicator, against cases worked by hand."""

import numpy as np
import pandas as pd
import pytest
import torch

from pmtorch.core.config import compose
from pmtorch.tasks.scoring.compliance import daily_limits, recorded, yearly
from pmtorch.tasks.scoring.limits import Standard
from pmtorch.tasks.scoring.scores import station_years

VALUES = [50.0, 50.04, 50.05, 50.49, 50.5, 51.0]


def standard(**changes):
    return Standard.parse(compose("assess")["limits"]["pm10"]["eu_2030"] | changes)


@pytest.mark.parametrize(("decimals", "days"), [(0, 2), (1, 4), (None, 5)])
def test_readings_and_draws_are_rounded_alike(decimals, days):
    limits = daily_limits({"a": standard(daily=50, decimals=decimals)})
    readings = pd.DataFrame({"A": VALUES}, pd.date_range("2023", periods=6))
    assert recorded(readings, limits)["days_over_50"].item() == days
    assert yearly(torch.tensor(VALUES, dtype=float)[:, None, None], [6], limits)[..., 1] == days


def test_one_limit_with_two_rules_has_two_columns():
    standards = {"a": standard(), "b": standard(), "c": standard(decimals=None)}
    assert list(daily_limits(standards)) == ["days_over_45", "days_over_45_c"]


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
