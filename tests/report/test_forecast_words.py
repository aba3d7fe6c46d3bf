"""A forecast's words, from a table of zones that is given by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pmtorch.report.forecast_words import Words, chance
from pmtorch.report.page import Noted
from pmtorch.tasks.forecast.indices import Bands
from pmtorch.tasks.forecast.outlook import Outlook
from pmtorch.tasks.forecast.zones import COLUMNS, RESIDENTS, STATIONS
from tests.core.networks import in_a_row

DAY = pd.Timestamp("2023-01-02")
BANDS = Bands("Index", "", "day", ["good", "fair", "poor"], ["green", "yellow", "red"], [20, 50])


def words_of(zones, bands=BANDS, step="day", **columns):
    """Each of `zones` is a name, a mean and a chance of passing 50 µg/m³."""
    table = pd.DataFrame(zones, columns=["zone", "mean", "p_exceed"])
    table = table.assign(**{"date": DAY, "basis": RESIDENTS, "highest": 45} | columns)
    table = table.assign(
        band=BANDS.named(table["mean"]), highest_band=BANDS.named(table["highest"])
    )
    network = in_a_row([[20, np.nan]], step=step)
    model = SimpleNamespace(network=network, whole_network=network)
    request = SimpleNamespace(model=model, clock=network.clock, at_points=False)
    prediction = SimpleNamespace(request=request, threshold=50, grid=None)
    return Words(prediction, Outlook(table.reindex(columns=COLUMNS), bands, network.days[0], "EU"))


@pytest.mark.parametrize(
    ("share", "words"),
    [(0, "under 1%"), (0.0099, "under 1%"), (0.01, "1%"), (0.99, "99%"), (0.994, "over 99%")],
)
def test_a_chance_never_claims_certainty(share, words):
    assert chance(share) == words


def test_a_headline_names_the_zones_in_worse_bands_and_the_residents_concerned():
    zones = [("all", 18.4, 0.12), ("Hills", 9, 0), ("Plain", 31, 0.2), ("Town", 56, 0.64)]
    headline = words_of(zones, highest=70, residents_likely_above=123_456).headline(DAY)
    assert headline.figure == "Monday 2 January: good."
    assert headline.colour == "green"
    assert headline.rest == (
        "About 18 µg/m³ on average where people live. Poor in Town. Fair in Plain. The chance of "
        "passing the limit of 50 µg/m³ averages 12%, and 64% in Town. It is over 50% for 123,000 "
        "residents."
    )


def test_zones_in_one_band_leave_the_highest_zone_and_the_worst_place():
    zones = [("all", 8.26, 0.001), ("Hills", 7, 0), ("Plain", 12, 0.002)]
    assert words_of(zones).headline(DAY).rest == (
        "About 8.3 µg/m³ on average where people live. Highest in Plain. In places fair. The "
        "chance of passing the limit of 50 µg/m³ averages under 1%."
    )


def test_without_an_index_the_highest_level_is_told():
    counts = {"basis": STATIONS, "places": 12, "places_likely_above": 3}
    assert str(words_of([("all", 42, 0.3)], None, highest=61.7, **counts).headline(DAY)) == (
        "Monday 2 January. About 42 µg/m³ on average at the stations. The highest expected level "
        "is 62. The chance of passing the limit of 50 µg/m³ averages 30%. It is over 50% at 3 of "
        "12 stations."
    )


def test_an_unsupported_map_gets_no_level():
    headline = words_of([("all", np.nan, np.nan)]).headline(DAY)
    assert str(headline) == "Monday 2 January. The stations cannot support any of the map."


def test_a_day_of_hours_is_told_by_its_worst():
    hours = pd.date_range(DAY + pd.Timedelta(hours=6), periods=3, freq="h")
    words = words_of([("all", mean, np.nan) for mean in (15, 33, 21)], step="hour", date=hours)
    assert str(words.headline(DAY)) == (
        "Monday 2 January, 06:00 to 08:59: fair. At its worst, at 07:00, about 33 µg/m³ on "
        "average where people live."
    )


def test_the_table_has_the_whole_and_then_the_worst_zones():
    zones = [("all", 30, 0.2), ("Sea", np.nan, np.nan), ("Hills", 9, 0), ("Town", 56, 0.64)]
    residents = {"residents": [5000, 0, 1000, 4000], "residents_left_out": [250, 0, 250, 0]}
    words = words_of(zones, residents_likely_above=[1, 0, 0, 1], **residents)
    table = words.zone_table(words.days).frame
    names = ["All (5,000, 5% left out)", "Town (4,000)", "Hills (1,000, 25% left out)", "Sea (0)"]
    assert list(map(str, table["zone"])) == names
    assert list(table["Mon 2 Jan"][1:]) == [
        Noted("poor", "56 µg/m³\n64% chance\n1 resident", colour="red"),
        Noted("good", "9.0 µg/m³\nunder 1% chance", colour="green"),
        Noted("–", "no residents"),
    ]


def test_the_basis_counts_the_stations_that_reported_and_those_that_are_new():
    words = words_of([("all", 30, 0.2)])
    assert words.basis(fitted=words.network.select(["A"])) == (
        "From readings up to Sunday 1 January 2023, when 1 of 2 stations reported. The network has "
        "1 new station since the fit. The limit is a daily mean of 50 µg/m³ (EU). The bands are "
        "those of the Index."
    )
