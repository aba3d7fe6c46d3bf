"""How a page writes numbers, tables and its users' text."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pmtorch.report import amounts, devices, page
from pmtorch.report.page import Facts, Headline, Noted, Notice, Section, Table, write_page
from pmtorch.report.terminal import show_table
from pmtorch.tasks.devices import COLUMNS
from tests.core.networks import in_a_row

NETWORK = in_a_row([[20, 30]])
SIMULATED = replace(NETWORK, simulated=True, credit="These are not measurements.")


def written(folder):
    return (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1234.567, "1,234.6"),
        (-12.345, "-12.3"),
        (0.012345, "0.0123"),
        (0.9999, "1.00"),
        (99.96, "100.0"),
        (-0.0, "0"),
        (1.234e-7, "1.2e-07"),
        (np.int64(1200), "1,200"),
        (np.True_, "yes"),
        (np.nan, "–"),
        (None, "–"),
        (pd.NaT, "–"),
    ],
)
def test_a_value_has_three_digits_and_a_gap_a_dash(value, text):
    assert page.cell(value) == text


def test_places_years_and_hours_keep_the_digits_that_tell_them_apart():
    times = pd.to_datetime(["2024-02-29 08:00", None])
    table = pd.DataFrame({"lon": [9.19123, np.nan], "year": 2024, "r_hat": 1.0114, "date": times})
    assert page.cells(table) == [
        ["9.1912", "2024", "1.011", "2024-02-29 08:00"],
        ["–", "2024", "1.011", "–"],
    ]


def test_a_count_is_labelled_in_the_singular_or_the_plural():
    assert page.count_fact(1, "low-cost sensor") == {"low-cost sensor": "1"}
    assert page.count_fact(1200, "station") == {"stations": "1,200"}


@pytest.mark.parametrize(("rows", "end"), [(3, "2"), (2, "and 1 more row"), (1, "and 2 more rows")])
def test_the_terminal_counts_the_rows_that_it_leaves_out(caplog, rows, end):
    with caplog.at_level(logging.INFO, "pmtorch.results"):
        show_table(pd.DataFrame({"n": range(3)}), rows)
    assert caplog.messages[0].endswith(end)


@pytest.mark.parametrize(
    ("name", "place", "words"),
    [("emilia", "", " in emilia"), ("pm10.csv", "", ""), ("pm10.csv", "Poland", " in Poland")],
)
def test_a_files_name_is_no_place(name, place, words):
    assert page.where(replace(NETWORK, name=name, place=place), "in") == words


def test_markup_stays_text_in_every_part_of_a_page(tmp_path):
    text = '"><u>'
    table = pd.DataFrame({text: [text, Noted(text, text, colour=text)]})
    blocks = [text, Headline(text, text, text), Notice(text), Facts({text: text})]
    sections = [Section(text, [*blocks, Table(table, text)], place) for place in ("answer", "body")]
    write_page(tmp_path, text, replace(NETWORK, name=text, credit=text), sections, [text])
    assert "<u>" not in written(tmp_path)
    # Each section has it 13 times, and twice as its title. The page's own parts have it 5 times.
    assert written(tmp_path).count("&#34;&gt;&lt;u&gt;") == 2 * (13 + 2) + 5


@pytest.mark.parametrize("network", [NETWORK, SIMULATED], ids=["measured", "simulated"])
def test_only_simulated_readings_get_the_banner(tmp_path, network):
    write_page(tmp_path, "", network, [])
    assert ("These data are simulated" in written(tmp_path)) == network.simulated


def test_a_page_of_timings_does_not_deny_that_they_were_measured(tmp_path):
    job = dict.fromkeys(COLUMNS, 1.0) | {"agrees": True, "device": "H100", "cpu_threads": 1}
    devices.publish(pd.DataFrame([job]), SIMULATED, tmp_path)
    assert "measurement" not in written(tmp_path)
    assert "timed on a simulated network of 2 stations and 1 day." in written(tmp_path)
    assert "H100 agrees with the processor (1 thread)" in written(tmp_path)


@pytest.mark.parametrize(
    ("rounding", "low", "high", "interval"),
    [
        (amounts.WHOLE_NUMBERS, 1_234_000, 2_345_600, "1.23 to 2.35 million"),
        (amounts.WHOLE_NUMBERS, 876_400, 1_100_000, "876,000 to 1.1 million"),
        (amounts.WHOLE_NUMBERS, 99.6, 100.4, ""),
        (amounts.ROUGH, 300, 12_600, "0 to 13,000"),
        (amounts.PRECISE, 0.04, 12.34, "0 to 12.3"),
    ],
)
def test_an_interval_is_rounded_as_its_estimate_is(rounding, low, high, interval):
    row = pd.Series({"q2.5": low, "q97.5": high})
    assert rounding.interval(row) == interval
    assert rounding.likely(row) == (f" (95% interval: {interval})" if interval else "")


@pytest.mark.parametrize(
    ("value", "words"), [(0.2, "0 deaths"), (1.4, "1 death"), (1e6, "1 million deaths")]
)
def test_an_amount_is_singular_if_it_rounds_to_one(value, words):
    assert amounts.WHOLE_NUMBERS.counted(value, "death") == words


@pytest.mark.parametrize(
    ("total", "left_out", "words"),
    [
        (123_456, 30_000, "123,000 residents, 24% left out"),
        (123_456, 600, "123,000 residents"),
        (0, 0, "0 residents"),
    ],
)
def test_a_zone_says_which_share_of_its_residents_is_left_out(total, left_out, words):
    assert amounts.zone_residents(total, left_out, NETWORK) == words
