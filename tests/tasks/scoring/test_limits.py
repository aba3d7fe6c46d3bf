"""Limits come out in µg/m³, and readings in another unit are doubted."""

from dataclasses import replace

import pandas as pd
import pytest

from pmtorch.core.config import compose
from pmtorch.core.errors import InputError
from pmtorch.core.network import NO_DATE, Network
from pmtorch.core.units import micrograms_in, unit_named
from pmtorch.tasks.scoring.limits import LimitOptions, unit_doubt

KEPT = "no2.csv: readings kept in ppb, though results are labelled µg/m³"


def parsed(pollutant, figures):
    setting = f"+limits.{pollutant}.us={{label: US, days: null, {figures}}}"
    limits = compose("explore", [setting])["limits"]
    return LimitOptions.parse({"limits": limits}).limits


def test_a_standard_in_ppb_is_converted_once():
    quality = "{coverage: 0.75, daily: [4, 2], yearly: [2, 1.5]}"
    limits = parsed("no2", f"daily: null, yearly: 53, unit: ppb, quality: {quality}")
    standards = LimitOptions(limits=limits).limits["no2"]
    # The EU's factor for NO₂ is 1.9125.
    assert standards["us"].yearly == pytest.approx(53 * 1.9125, 1e-4)
    assert standards["us"].quality.daily == pytest.approx((4 * 1.9125, 2), 1e-4)
    assert (standards["us"].daily, standards["eu_2008"].yearly) == (None, 40)


@pytest.mark.parametrize(
    ("figures", "highest_within", "lowest_above"),
    [
        ("daily: 70, unit: ppb, decimals: 0", 70.49, 70.5),
        ("daily: 0.07, unit: ppm, decimals: 3", 70.49, 70.5),
        ("daily: 0.07, unit: ppm", 70, 70.001),
    ],
)
def test_days_are_rounded_in_the_standards_own_unit(figures, highest_within, lowest_above):
    rule = parsed("o3", f"yearly: null, {figures}")["o3"]["us"].all_rules["days"]
    size = micrograms_in(unit_named("ppb"), "O3")
    assert highest_within * size < rule.exceeded_from <= lowest_above * size


@pytest.mark.parametrize(("unit", "cause"), [("ppb", "is particles"), ("AQI", "is no unit")])
def test_a_standard_that_cannot_be_converted_is_refused(unit, cause):
    with pytest.raises(InputError, match=rf"{cause}.*limits\.pm10\.us\.unit"):
        parsed("pm10", f"daily: 50, yearly: 40, unit: {unit}")


def network(values, pollutant="PM10", start="2018-01-01", **fields):
    stations = pd.DataFrame({"lon": 10.0, "lat": 44.0}, ["A"])
    readings = pd.DataFrame({"A": values}, pd.date_range(start, periods=len(values)))
    return Network(stations, readings, pollutant=pollutant, **fields)


def test_an_implausible_level_is_doubted_unless_vouched_for():
    assert "is 0.03," in unit_doubt(network([0.02, 0.04]))
    assert "ng/m3" in unit_doubt(network([20_000, 40_000]))
    assert "ppm" in unit_doubt(network([0.01, 0.02], "NO₂"))
    assert unit_doubt(network([0.02, 0.04], rules={"unit": "ug/m3"})) is None
    assert unit_doubt(network([0.02, 0.04], rules={"unit": {"NO2": "ppb"}})) is not None


def test_the_floor_does_not_hide_the_level():
    assert "is 0.03," in unit_doubt(network([1, 1, 1, 0.02, 0.04], rules={"floor": 1}))


def test_real_air_and_soil_are_not_doubted():
    assert unit_doubt(network([1, 1, 2], "PM2.5", rules={"floor": 1})) is None
    assert unit_doubt(network([400, 900])) is None
    assert unit_doubt(network([30_000], "zinc", NO_DATE).noting("readings kept in ppm", 1)) is None


def test_readings_that_were_kept_in_ppb_are_doubted():
    assert "NO2 are in ppb" in unit_doubt(network([10, 20], "NO2").noting(KEPT, 2))
    alone = network([10, 20])
    joint = replace(alone, others={"NO2": alone.readings}).noting(f"NO2: {KEPT}", 2)
    assert unit_doubt(joint) is None
    assert "NO2 are in ppb" in unit_doubt(joint.of("NO2"))
