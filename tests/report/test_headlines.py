"""The sentences that lead the pages, from figures that are given by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pmtorch.report import answer, breaches, comparison, deaths, trends, validation, zones
from pmtorch.report.page import Noted
from pmtorch.tasks.scoring.limits import ATTRIBUTABLE
from tests.core.networks import in_a_row

NETWORK = in_a_row([[20, 30]])


def total(mean, low, high, whole=1000, left_out=0):
    """Return a row of zones.csv."""
    row = {"mean": mean, "q2.5": low, "q97.5": high, "total": whole, "left_out": left_out}
    return pd.Series(row)


def test_stations_are_over_from_95_percent_and_in_doubt_above_5():
    chances = pd.Series([0, 0.05, 0.06, 0.5, 0.94, 0.95, 1])
    assert breaches.stations_over(chances) == Noted("2 of 7", "3 in doubt")
    assert breaches.stations_over(chances[:2]) == Noted("0 of 2")


def test_a_part_of_a_year_is_named_by_its_days():
    days = {"first": pd.Timestamp("2023-03-05"), "last": pd.Timestamp("2023-12-31")}
    rows = pd.DataFrame([{"year": 2023, "whole_year": False, **days}])
    assert breaches.period(rows) == "part of 2023 (5 Mar to 31 Dec)"
    assert breaches.period(rows.assign(whole_year=True)) == "2023"


def test_the_range_of_the_means_names_the_highest_station():
    rows = pd.DataFrame({"station": list("ABC"), "annual_mean": [20.2, 41.6, 12.4]})
    rows = rows.assign(year=2023, whole_year=True)
    names = pd.Series({"A": "Mill Lane", "B": "High St.", "C": "Park"})
    assert answer.extremes(rows, NETWORK, names) == (
        "In 2023, the stations' mean PM10 ran from 12 to 42 µg/m³, highest at High St."
    )
    assert answer.extremes(rows[:1], NETWORK, names) == (
        "In 2023, the mean PM10 was 20 µg/m³ at Mill Lane."
    )


@pytest.mark.parametrize(
    ("totals", "sentence"),
    [
        ({"area_km2": total(0, 0, 0)}, "No part of the map is likely to lie above those limits."),
        (
            {"area_km2": total(0, 0, 0, left_out=5)},
            "No part of the supported map is likely to lie above those limits.",
        ),
        (
            {"area_km2": total(12.34, 8.06, 20.5, whole=100)},
            "12.3 km² lie above those limits (95% interval: 8.1 to 20.5).",
        ),
        (
            {"area_km2": total(12.34, 8, 20), "residents": total(45_678, 30_040, 61_290)},
            "45,700 residents live above those limits (95% interval: 30,000 to 61,300), on 12 km².",
        ),
        (
            {"area_km2": total(2, 0, 5), "residents": total(1.2, 0, 3)},
            "1 resident lives above those limits (95% interval: 0 to 3), on 2 km².",
        ),
    ],
)
def test_what_lies_above_the_limits(totals, sentence):
    assert str(answer._on_the_map(totals, NETWORK)) == sentence


def deaths_told(attributable, avoided=(0, 0, 0), counted=1000, whole_year=True):
    table = pd.DataFrame([total(*attributable), total(*avoided), total(*attributable)])
    impact = SimpleNamespace(
        table=table.assign(year=2023, zone="all", scenario=[ATTRIBUTABLE, "eu", "who"]),
        risk=SimpleNamespace(cutoff=15),
        residents=pd.DataFrame([[counted, 1000]], ["all"]),
        limits={"eu": 20, "who": 15},
    )
    standards = {key: SimpleNamespace(label=key.upper()) for key in impact.limits}
    rows = pd.DataFrame([{"year": 2023, "whole_year": whole_year}])
    lines = deaths.headlines(SimpleNamespace(deaths=impact, standards=standards), NETWORK, rows)
    return list(map(str, lines))


def test_deaths_come_with_those_that_each_limit_would_avoid():
    assert deaths_told((1234, 876.4, 1567), avoided=(432.1, 300.2, 555.7)) == [
        "About 1,230 deaths a year are attributable to PM10 above 15 µg/m³ "
        "(95% interval: 876 to 1,570).",
        "Meeting the yearly 20 µg/m³ of “EU” would avoid about 432 (95% interval: 300 to 556).",
        "Meeting the yearly 15 µg/m³ of “WHO” would avoid all of them.",
    ]


def test_few_deaths_are_told_in_words():
    first, second, _ = deaths_told((1.2, 0.4, 2.1), avoided=(0.2, 0, 0.9))
    assert first.startswith("About 1 death a year is attributable")
    assert second.endswith("avoid next to none (95% interval: 0 to 1).")
    assert deaths_told((5, 5, 5))[1].endswith("avoid none, as it is met where people live.")


def test_deaths_of_a_part_of_the_year_and_of_the_residents_say_so():
    assert deaths_told((50, 50, 50), counted=900, whole_year=False)[0] == (
        "About 50 deaths a year would be attributable to PM10 above 15 µg/m³, among the 90% of "
        "residents whom the map can speak for, if the mean of these days held for a whole year. "
        "It may well not."
    )


def test_zones_rank_by_verdict_then_by_residents_above():
    def zone(name, chances, residents):
        totals = {"area_km2": total(0, 0, 0), "residents": total(*residents)}
        return zones.Zone(name, pd.Series(chances, dtype=float), totals)

    worst_first = [
        zone("measured, many", [1], (300, 200, 400)),
        zone("measured, few", [1, 1], (20, 0, 50)),
        zone("mapped", [0], (900, 800, 950)),
        zone("in doubt", [0], (5, 0, 10)),
        zone("within", [0], (5, 0, 9)),
    ]
    best_first = worst_first[::-1]
    ranked = sorted(best_first, key=zones.Zone.rank)
    assert [zone.name for zone in ranked] == [zone.name for zone in worst_first]


@pytest.mark.parametrize(
    ("low", "percent", "high", "words"),
    [
        (-3.14, -2.06, -1.0, "fell by 2.1% (95%: −3.1% to −1.0%)"),
        (0.01, 0.04, 0.07, "rose by under 0.1% (95%: 0.0% to +0.1%)"),
        (-4.0, -1.96, 0.2, "shows no clear change: −2.0% (95%: −4.0% to +0.2%)"),
        (-1.0, -0.01, 1.0, "shows no clear change: 0.0% (95%: −1.0% to +1.0%)"),
    ],
)
def test_a_trend_has_a_direction_only_if_its_interval_does(low, percent, high, words):
    assert trends._change(total(percent, low, high), "mean") == words


@pytest.mark.parametrize(
    ("behind", "clarity"), [(20.5, "a clear lead"), (19.5, "too close to call")]
)
@pytest.mark.parametrize("errors", [(10, 4), (4, 10)])
def test_a_lead_is_clear_beyond_twice_the_larger_standard_error(behind, clarity, errors):
    columns = ["run", "model", "difference", "difference_se", "difference_se_by_day"]
    table = pd.DataFrame([["a", "m3", 0, 0, 0], ["b", "m1", behind, *errors]], columns=columns)
    assert comparison.verdict(table) == (
        f"a (m3) ranks first, {behind} ± 10.0 ahead of b (m1): {clarity}."
    )


def test_a_validation_sets_the_model_beside_each_baseline():
    scores = {"method": ["m3", "persistence", "climatology"], "rmse": [8.126, 9.5, 14.26]}
    overall = pd.DataFrame(scores).assign(coverage=[0.9384, np.nan, np.nan], n=1200)
    assert validation.headline(SimpleNamespace(overall=overall, scheme="forecast"), NETWORK) == (
        "One day ahead, the model's error (RMSE) is 8.13 µg/m³, against 9.50 for persistence and "
        "14.3 for climatology. Its 95% intervals held 93.8% of 1,200 readings."
    )


@pytest.mark.parametrize(
    ("scheme", "refitted", "is_said"),
    [
        ("stations", False, True),
        ("stations", True, False),
        ("loo", False, True),
        ("holdout", False, False),
    ],
)
def test_a_validation_says_if_the_hyperparameters_saw_what_was_left_out(scheme, refitted, is_said):
    overall = pd.DataFrame({"method": ["m3", "other"], "rmse": 8.0, "coverage": 0.9, "n": 12})
    found = SimpleNamespace(overall=overall, scheme=scheme, refitted=refitted)
    assert ("hyperparameters were fitted to all" in validation.headline(found, NETWORK)) == is_said


def test_a_validations_legend_speaks_of_the_scores_shown_and_no_others():
    scores = pd.DataFrame({"rmse": [8.0], "crps": 4.0, "correlation": 0.9, "brier": np.nan})
    assert validation.legend(validation.readable(scores)) == (
        "Lower is better for RMSE and CRPS. CRPS scores the whole predicted distribution. "
        "A higher correlation is better."
    )
    scores = scores.assign(coverage_50=0.5, mqi_daily=0.4, mqi_yearly=0.3)
    legend = validation.legend(validation.readable(scores))
    assert "should be near 0.5." in legend
    assert legend.count("An MQI is") == 1
