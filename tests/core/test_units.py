import numpy as np
import pytest

from pmtorch import InputError
from pmtorch.core import units


@pytest.mark.parametrize(("gas", "grams"), [("NO₂", 46.006), ("O3", 47.998), ("SO2", 64.064)])
def test_a_mixing_ratio_is_converted_at_20_degrees(gas, grams):
    """A mole of gas fills 24.055 litres at 20 °C and 1013.25 hPa."""
    found = units.micrograms_in(units.unit_named("ppb"), gas)
    assert found == pytest.approx(grams / 24.055, rel=1e-4)


@pytest.mark.parametrize(
    ("unit", "micrograms"), [("mg/m3", 1000), ("ng/m³", 0.001), ("kg m-3", 1e9), ("ppm", 1164.4)]
)
def test_the_sizes_of_units_for_carbon_monoxide(unit, micrograms):
    assert units.micrograms_in(units.unit_named(unit), "CO") == pytest.approx(micrograms, rel=1e-4)


def test_particles_have_no_mixing_ratio():
    with pytest.raises(InputError, match=r"PM2\.5 is particles"):
        units.micrograms_in(units.unit_named("ppb"), "PM2.5")


def test_a_setting_finds_its_pollutant_however_that_is_spelled():
    setting = {"no2": "ppb", "PM2_5": "mg/m3"}
    assert units.unit_for(setting, "NO₂").name == "ppb"
    assert units.unit_for(setting, "PM2.5").name == "mg/m³"
    assert units.unit_for(setting, "O3") is None


def test_the_typical_level_leaves_out_gaps_zeros_and_the_floor():
    values = np.array([np.nan, 0, -1, 1, 1, 1, 0.02, 0.03, 0.05])
    assert units.typical_level(values, floor=1) == 0.03
    assert np.isnan(units.typical_level(np.zeros(3)))


@pytest.mark.parametrize(
    ("level", "pollutant", "likely"),
    [
        (0.025, "PM10", ["mg/m³"]),
        (25_000, "PM10", ["ng/m³"]),
        (2.5e-8, "PM2.5", ["kg/m³"]),
        (0.4, "CO", ["mg/m³", "ppm"]),
    ],
)
def test_an_impossible_level_suggests_its_unit(level, pollutant, likely):
    assert units.is_implausible(level, pollutant)
    assert [unit.name for unit in units.likely_units(level, pollutant)] == likely
