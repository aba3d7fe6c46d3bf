"""Values of different spans of time are never averaged together. The witness is plain NumPy."""

import numpy as np
import pandas as pd
import pytest

from pmtorch.core.errors import InputError
from pmtorch.io.text.durations import EXTREME, span_of

HOUR = pd.Timedelta(hours=1)
DAY = 24 * HOUR
FIRST = pd.Timestamp("2023-02-01")
STATIONS = pd.DataFrame({"station": ["A", "B"], "lon": [11.0, 11.2], "lat": [44.5, 44.6]})
HOURLY = np.random.default_rng(0).lognormal(3, 0.3, (6, 24)).round(1)
DAILY = HOURLY.mean(axis=1)


@pytest.fixture
def load(load_files):
    def read(*tables, **settings):
        return load_files(list(tables), **{"stations": STATIONS} | settings)

    return read


def rows(values, span, first=FIRST, step=None, station="A", label=""):
    """Return values that each last `span` and start `step` apart."""
    starts = first + pd.to_timedelta(np.arange(np.size(values)) * (step or span))
    columns = {"station": station, "date": starts, "end": starts + span, "duration": label}
    return pd.DataFrame(columns | {"pm10": np.ravel(values)})


def hours(days=slice(0, 6)):
    return rows(HOURLY[days], HOUR, FIRST + days.start * DAY, label="hour")


def told(by, *tables):
    """Return the tables as one, with only the column `by` to tell their spans."""
    unused = {"end", "duration"} - {by}
    return pd.concat(tables, ignore_index=True).drop(columns=list(unused))


def assert_reads(network, expected, station="A"):
    assert network.days[0] == FIRST
    np.testing.assert_allclose(network.readings[station], np.ravel(expected))


OTHERS = {
    "daily": rows(3 * DAILY, DAY, label="day"),
    "8-hour blocks": rows(np.arange(70, 88), 8 * HOUR, label="8 hours"),
    "8-hour running": rows(3 * HOURLY.ravel()[:136], 8 * HOUR, step=HOUR, label="8-HR RUN AVG"),
    "24-hour running": rows(3 * HOURLY[:5], DAY, step=HOUR, label="24h"),
    "half hours": rows(np.repeat(3 * HOURLY, 2), HOUR / 2, label="30 min"),
    "weekly": rows([77], 7 * DAY, label="week"),
    "yearly": rows([77], 365 * DAY, pd.Timestamp("2023-01-01"), label="annual mean"),
}


@pytest.mark.parametrize("step", ["day", "hour"])
@pytest.mark.parametrize("by", ["end", "duration"])
@pytest.mark.parametrize("other", OTHERS)
def test_rows_of_a_stated_other_span_leave_the_hours_alone(load, other, by, step):
    expected = DAILY if step == "day" else HOURLY
    assert_reads(load(told(by, OTHERS[other], hours()), step=step), expected)


@pytest.mark.parametrize("step", ["day", "hour"])
def test_a_file_of_days_beside_one_of_hours(load, step):
    network = load(told(None, hours()), told(None, OTHERS["daily"]), step=step)
    assert_reads(network, DAILY if step == "day" else HOURLY)


def test_a_daily_row_stands_in_where_the_hours_are_too_few(load, counted, caplog):
    table = told("duration", hours().drop(range(24, 40)), OTHERS["daily"])
    network = load(table)
    assert_reads(network, DAILY * [1, 3, 1, 1, 1, 1])
    assert counted(network, "passed over, which differ") == 5
    assert "another span of time" in caplog.text
    assert_reads(load(table.rename(columns={"duration": "AggType"}), prefer="day"), 3 * DAILY)


@pytest.mark.parametrize(
    ("column", "hourly", "daily"),
    [
        ("Mittelungszeit", "Stundenmittelwert", "Tagesmittel (1TMW)"),
        ("Czas uśredniania", "1g", "24g"),
        ("duration (min)", 60, 1440),
        ("averaging period", 3600, 86400),
        ("interval", "H", "D"),
        ("whatever", "orario", "giornaliero"),
    ],
)
def test_columns_of_durations(load, column, hourly, daily):
    table = told(
        "duration", hours().assign(duration=hourly), OTHERS["daily"].assign(duration=daily)
    )
    network = load(table.rename(columns={"duration": column}))
    assert_reads(network, DAILY)
    assert not network.weather


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("PT15M", 900),
        ("P1M", 30 * 86400),
        ("01:00:00", 3600),
        ("24-HR BLK AVG", 86400),
        ("moyenne horaire glissante 8h", 28800),
        ("daily maximum", EXTREME),
        ("BAM 1020", 0),
        ("D", 0),
    ],
)
def test_words_for_spans(text, seconds):
    assert span_of(text) == seconds


def test_a_date_alone_among_stamps_is_a_day(load):
    parts = hours().astype({"date": str}), OTHERS["daily"].astype({"date": str})
    assert_reads(load(told(None, *parts)), DAILY)


def test_unmarked_days_among_hours_are_a_question(load):
    table = told(None, hours(), rows(DAILY, DAY))
    with pytest.raises(InputError, match=r"(?s)may be the day's mean.*data.duplicates=first"):
        load(table)
    assert_reads(load(table, duplicates="first"), DAILY)


def test_unmarked_running_means_are_a_question(load):
    running = pd.Series(HOURLY.ravel()).rolling(8, min_periods=1).mean()
    table = told(None, rows(running, HOUR)[1:], hours())
    with pytest.raises(InputError, match=r"(?s)may be a running mean.*data.duplicates=last\n"):
        load(table)
    assert_reads(load(table, duplicates="last"), DAILY)


def test_a_stamp_at_the_end_beside_both_ends(load):
    table = told("end", hours(), rows(DAILY, DAY, station="B"))
    network = load(table.assign(start=table["date"], date=table["end"]))
    assert_reads(network, DAILY)
    assert_reads(network, DAILY, "B")


def test_hours_of_the_day_are_no_durations(load):
    table = told(None, hours())
    table["slot"] = [f"{hour + 1}h" for hour in table["date"].dt.hour]
    assert_reads(load(table), DAILY)


def test_a_maximum_is_left_out_of_the_readings_but_not_of_the_weather(load):
    table = told("duration", rows(DAILY, DAY, label="day"), rows(2 * DAILY, DAY, label="daily max"))
    weather = pd.DataFrame({"date": FIRST, "statistic": ["daily mean", "daily maximum"]})
    network = load(table, weather=weather.assign(variable="temperature", value=[5, 9]))
    assert_reads(network, DAILY)
    first = {name: own.iloc[0, 0] for name, own in network.weather.items()}
    assert first == {"temperature": 5, "temperature_max": 9}


def test_unmarked_months_among_days_are_a_question(load):
    days = rows(np.arange(20, 80), DAY)
    with pytest.raises(InputError, match="may be the month's mean"):
        load(told(None, days, rows([33.5, 63], 28 * DAY)))


def test_one_unmarked_row_is_warned_of(load, caplog):
    load(told(None, hours(), rows([DAILY.mean()], 7 * DAY)))
    assert "taken to be of one span" in caplog.text


def test_days_stamped_between_the_hours_are_left_out(load, caplog):
    assert_reads(load(told(None, hours(), rows(3 * DAILY, DAY, FIRST + DAY - HOUR / 60))), DAILY)
    assert "daily summaries" in caplog.text


@pytest.mark.parametrize("by", [None, "end", "duration"])
def test_hours_then_days_and_days_then_hours(load, by):
    later = rows(DAILY[4:], DAY, FIRST + 4 * DAY, label="day")
    assert_reads(load(told(by, hours(slice(0, 4)), later)), DAILY)
    assert_reads(load(told(by, hours(slice(0, 4)), later), step="hour"), HOURLY[:4])
    assert_reads(load(told(by, rows(DAILY[:2], DAY, label="day"), hours(slice(2, 6)))), DAILY)


def test_a_few_hours_after_many_days_need_their_coverage(load):
    days = np.arange(20, 120)
    later = rows(HOURLY.ravel()[:30], HOUR, FIRST + 100 * DAY)
    assert_reads(load(told(None, rows(days, DAY), later)), [*days, DAILY[0], np.nan])


@pytest.mark.parametrize("by", [None, "end"])
@pytest.mark.parametrize("split", [12, 60, 132])
@pytest.mark.parametrize("parts", [2, 4])
@pytest.mark.parametrize("stamps", ["start", "end"])
def test_a_step_that_changes_within_a_day(load, by, split, parts, stamps):
    values = HOURLY.ravel()
    wobble = np.tile([-1, 1], parts // 2)
    short = rows(values[:split, None] + wobble, HOUR / parts)
    table = pd.concat([short, rows(values[split:], HOUR, FIRST + split * HOUR)])
    if stamps == "end" and by is None:
        table["date"] = table["end"]
    assert_reads(load(told(by, table)), DAILY)
    assert_reads(load(told(by, table), step="hour"), HOURLY)


def test_gaps_in_hours_make_no_longer_step(load):
    table = told(None, hours().drop([*range(25, 40, 2), *range(49, 72), *range(72, 80)]))
    assert_reads(load(table), DAILY * [1, np.nan, np.nan, np.nan, 1, 1])


@pytest.mark.parametrize("step", [1, 3, 6, 12])
def test_chance_gaps_make_no_other_step(load, step):
    rng = np.random.default_rng(step)
    values = rng.lognormal(3, 0.3, (400, 24 // step))
    values[1:-1][rng.random((398, 24 // step)) < 0.25] = np.nan
    days = pd.DataFrame(values)
    expected = days.mean(axis=1).where(days.count(axis=1) * step >= 18)
    assert_reads(load(told(None, rows(values, step * HOUR).dropna())), expected)


@pytest.mark.parametrize("by", ["end", "duration"])
def test_samples_of_two_weeks_are_no_days(load, counted, by):
    samples = rows([30, 40, 50], 14 * DAY, station="B", label="2 weeks")
    network = load(told(by, samples, rows(DAILY, DAY, label="day")))
    assert (list(network.readings), counted(network, "more than a day")) == (["A"], 3)
    with pytest.raises(InputError, match=r"more than a day.*data.columns.duration=none"):
        load(told(by, samples))
    assert load(told(by, samples), columns={"duration": "none"}).readings["B"].count() == 3


def test_ends_in_columns_of_their_own(read):
    text = """station,start date,start time,end date,end time,pm10
A,2023-02-01,09:00,2023-02-02,09:10,20
A,2023-02-02,09:20,2023-02-05,09:00,30
A,2023-02-05,09:10,,,40
A,2023-02-06,09:10,2023-02-07,08:50,50
"""
    assert_reads(read(text), [20, np.nan, np.nan, np.nan, 40, 50])


@pytest.mark.parametrize(
    ("start", "end"),
    [("date", "date_end"), ("SampleStart", "SampleStop"), ("시작일시", "종료일시")],
)
def test_ends_under_other_names_and_a_second_short(load, start, end):
    table = told("end", hours(), OTHERS["daily"])
    table["end"] -= pd.Timedelta(seconds=1)
    assert_reads(load(table.rename(columns={"date": start, "end": end})), DAILY)


def test_a_blank_time_of_day_is_no_end(load):
    table = told("end", hours())
    ends = table.pop("end").dt.strftime("%R").where(table.index < 140, "")
    times = {"date": table["date"].dt.date, "start time": table["date"].dt.strftime("%R")}
    assert_reads(load(table.assign(**times, **{"end time": ends})), DAILY)


def test_long_samples_of_weather_or_of_species_are_named_as_the_cause(load):
    weekly = told("end", rows([5, 6], 7 * DAY)).rename(columns={"pm10": "value"})
    with pytest.raises(InputError, match=r"weather: .*more than a day"):
        load(told(None, hours()), weather=weekly.assign(variable="rain"))
    daily = weekly.assign(end=weekly["date"] + DAY, species="Zn")
    with pytest.raises(InputError, match="more than a day"):
        load(pd.concat([daily, weekly.assign(species="Fe")]))


def test_the_end_of_a_stations_life_is_no_end_of_a_sample(load):
    assert_reads(load(told("end", rows(DAILY, DAY).assign(end="2024-12-31"))), DAILY)


def test_ends_on_a_clock_that_is_put_forward(load):
    times = pd.date_range("2023-03-26", periods=24, freq="h", tz="Europe/Rome").tz_localize(None)
    table = pd.DataFrame({"station": "A", "start": times[:-1], "end": times[1:]})
    later = rows(HOURLY[1], HOUR, times[-1]).rename(columns={"date": "start"})
    network = load(told("end", table.assign(pm10=HOURLY[0, :23]), later))
    np.testing.assert_allclose(network.readings["A"], [HOURLY[0, :23].mean(), DAILY[1]])


def test_monthly_means_are_warned_of(read, caplog):
    read("station,date,pm10\n" + "".join(f"A,2023-0{month}-01,2{month}\n" for month in (1, 2, 3)))
    assert "first of a month" in caplog.text


def twice_a_day(second_at):
    """Return two species, whose samples start at 06:00 and `second_at` hours later."""
    first = rows([1, 2, 3], second_at * HOUR, FIRST + 6 * HOUR, DAY)
    second = rows([4, 5, 6], (24 - second_at) * HOUR, FIRST + (6 + second_at) * HOUR, DAY)
    samples = pd.concat([first, second]).rename(columns={"pm10": "value"})
    return samples.assign(species="Zn"), samples.assign(species="Fe")


def test_species_sampled_twice_a_day(load):
    with pytest.raises(InputError, match=r"(?s)cover about 16 hours.*data.coverage=0.66"):
        load(told(None, *twice_a_day(8)))
    plain = load(told(None, *twice_a_day(8)), coverage=0.66)
    np.testing.assert_allclose(plain.species["value"].sel(species="Zn").squeeze(), [2.5, 3.5, 4.5])
    timed = load(told("end", *twice_a_day(8)))
    np.testing.assert_allclose(timed.species["value"].sel(species="Zn").squeeze(), [3, 4, 5])


def test_samples_with_a_date_and_a_duration(load):
    table = told("duration", *twice_a_day(8))
    table["sampling time (min)"] = np.where(table["date"].dt.hour == 6, 480, 960)
    table = table.drop(columns="duration").assign(date=table["date"].dt.date)
    species = load(table, columns={"duration": "sampling time (min)"}).species["value"]
    np.testing.assert_allclose(species.sel(species="Zn").squeeze(), [3, 4, 5])


def test_a_filter_that_ran_for_three_hours_is_no_day(read):
    text = "station,date,sampling time (h),pm10\n"
    text += "A,2023-02-01,23.9,20\nA,2023-02-02,3,30\nA,2023-02-03,24,40\nA,2023-02-04,168,50\n"
    assert_reads(read(text), [20, np.nan, 40])


def test_hours_that_never_cover_a_day(load):
    table = told(None, hours()[lambda own: own["date"].dt.hour < 12])
    with pytest.raises(InputError, match=r"(?s)about 12 hours.*data.coverage=0.5"):
        load(table)
    assert_reads(load(table, coverage=0.5), HOURLY[:, :12].mean(axis=1))
