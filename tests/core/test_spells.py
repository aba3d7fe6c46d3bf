"""Which readings of a sensor are nonsense, and which stations are sensors at all."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from experiments.collocated import denver_hours
from pmtorch.core.instruments import describes_instruments, is_sensor, kinds
from pmtorch.core.spells import find_spells
from tests.sensors import town, with_values

NETWORK = town().network
WEEK = slice(10, 17)


def spells(network):
    return pd.DataFrame(find_spells(network), *network.readings.axes)


def around(station, count):
    km = pd.DataFrame(NETWORK.km, NETWORK.stations.index).filter(like="S", axis=0)
    return km.index[cdist(km.loc[[station]], km)[0].argsort()[:count]]


def test_sound_sensors_have_no_spell():
    assert not find_spells(NETWORK).any()


@pytest.mark.parametrize("value", [1700, 0.3, 31.4], ids=["huge", "dead", "stuck"])
def test_a_spell_is_found_whole_and_alone(value):
    found = spells(with_values(NETWORK, "S3", WEEK, value))
    assert found["S3"].iloc[WEEK].all()
    assert found.sum(axis=None).sum() <= 8


@pytest.mark.parametrize("days", [slice(None), slice(0, 30)], ids=["always", "mostly"])
def test_a_sensor_that_is_broken_for_long_does_not_become_its_own_norm(days):
    values = np.random.default_rng(0).uniform(1600, 1800, len(NETWORK.days[days]))
    assert spells(with_values(NETWORK, "S3", days, values))["S3"].iloc[days].all()


def test_a_sensor_that_dies_early_is_found_in_clean_air_too():
    clean = replace(NETWORK, readings=NETWORK.readings / 2.5)
    traces = np.random.default_rng(0).uniform(0.01, 0.5, 30)
    found = spells(with_values(clean, "S3", slice(10, None), traces))["S3"]
    assert list(found) == [False] * 10 + [True] * 30


@pytest.mark.parametrize(("count", "low"), [(3, 500), (6, 1600)])
def test_neighbours_that_are_all_broken_for_a_week_are_no_plume(count, low):
    near = around("S3", count)
    values = np.random.default_rng(0).uniform(low, 1.5 * low, (7, count))
    found = spells(with_values(NETWORK, near, WEEK, values))
    assert found[near].iloc[WEEK].all(axis=None)
    assert not found.drop(columns=near).any(axis=None)


def test_two_broken_neighbours_do_not_vouch_for_each_other():
    pair = around("S3", 2)
    assert spells(with_values(NETWORK, pair, WEEK, 900))[pair].iloc[WEEK].all(axis=None)


def test_a_plume_that_many_see_is_kept():
    near = around("S3", 6)
    plume = 8 * NETWORK.readings[near].iloc[12:14]
    assert not spells(with_values(NETWORK, near, slice(12, 14), plume)).any(axis=None)


def test_a_reference_is_never_marked():
    assert not spells(with_values(NETWORK, "M0", WEEK, 1700))["M0"].any()


def test_denvers_spells_near_1700_are_found(real_data):
    network = denver_hours()
    found = find_spells(network)
    huge = (network.readings > 1000).to_numpy()
    assert huge.sum() > 50
    assert found[huge].all()
    assert found.sum() < 0.03 * network.n_observations


def marked(**columns):
    stations = NETWORK.stations.drop(columns="instrument").iloc[:3].assign(**columns)
    return replace(NETWORK.select(stations.index), stations=stations)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"instrument": ["Reference", "box", None]}, ["reference", "box", "unknown"]),
        ({"Instrument": [None, "PurpleAir", " "]}, ["reference", "PurpleAir", "reference"]),
        ({"is_sensor": [0, 1, 1]}, ["reference", "sensor", "sensor"]),
        ({"isMonitor": [True, False, True]}, ["reference", "sensor", "reference"]),
        ({"grade": ["Regulatory", "low-cost", "low-cost"]}, ["reference", "low-cost", "low-cost"]),
        ({"sensor": [17, 18, 19]}, ["reference"] * 3),
    ],
)
def test_the_kinds_follow_from_a_column(columns, expected):
    assert list(kinds(marked(**columns))) == expected


def test_without_a_reference_all_count_alike_until_one_is_named():
    network = marked(instrument=["TEOM", "BAM", "box"])
    assert not is_sensor(network).any()
    assert list(is_sensor(replace(network, reference=["teom", "BAM"]))) == [False, False, True]


def test_columns_about_instruments_are_told_from_those_about_places():
    columns = {"cheap": [0, 1, 1], "firmware": [1, 2, 3], "age": [np.nan, 2, 3], "road": [5, 9, 2]}
    network = marked(instrument=["reference", "box", "box"], **columns)
    found = [name for name in columns if describes_instruments(network, name)]
    assert found == ["cheap", "firmware", "age"]


def test_a_column_that_is_constant_at_the_references_describes_sensors():
    ages = np.where(is_sensor(NETWORK), np.arange(len(NETWORK.stations)), 0)
    stations = NETWORK.stations.assign(age=ages, coastal=ages > 30)
    network = replace(NETWORK, stations=stations)
    assert describes_instruments(network, "age")
    assert not describes_instruments(network, "coastal")
