"""A reading such as "<10" keeps its limit, wherever the network goes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmtorch.io.readings.update import read_update
from pmtorch.io.storage import load_network, save_network

NAN = np.nan
TEXT = "date,A,B,C\n2018-01-01,<10,20,<3\n2018-01-02,12,BDL,9\n2018-01-03,<4,<0.5,8\n"
LIMITS = np.array([[10, NAN, 3], [NAN, NAN, NAN], [4, 0.5, NAN]])
same = np.testing.assert_array_equal


def test_the_limit_is_kept_beside_the_floor(read):
    network = read(TEXT)
    same(network.censored, LIMITS)
    same(network.readings, [[1, 20, 1], [12, 1, 9], [1, 0.5, 8]])
    assert read(TEXT.replace("<", "")).censored is None
    assert read("station,date,pm10 (mg/m3)\nA,2018-01-01,<0.01\n").censored["A"].item() == 10


def test_a_mean_is_censored_only_if_all_of_it_is(read):
    hours = pd.date_range("2018-01-01", periods=48, freq="h")
    cells = ["<2"] * 12 + ["<4"] * 35 + ["7"]
    text = pd.DataFrame({"date": hours, "A": cells, "B": range(1, 49)}).to_csv(index=False)
    same(read(text).censored["A"], [3, NAN])
    twice = "station,date,pm10\nA,2018-01-01,<2\nA,2018-01-01,<6\nA,2018-01-02,<2\nA,2018-01-02,9\n"
    same(read(twice).censored["A"], [4, NAN])


def test_limits_follow_the_readings(read, tmp_path):
    save_network(read(TEXT, holdout="C", end="2018-01-02"), tmp_path / "run")
    network = load_network(tmp_path / "run")
    same(network.censored, LIMITS[:2, :2])
    same(network.holdout.censored, LIMITS[:2, 2:])
    same(network.with_later().censored, LIMITS[:, :2])
    same(network.select(["B"]).with_later().censored, LIMITS[:, 1:2])
    assert replace(network, readings=network.readings.where(lambda x: x > 1)).censored is None


def test_an_update_brings_its_own_limits(read, write):
    updated = read_update(
        write("date,A,B\n2018-01-03,5,\n2018-01-04,<7,6\n", "new.csv"), read(TEXT)
    )
    same(updated.censored, [*LIMITS[:2], [NAN, 0.5, NAN], [7, NAN, NAN]])
