import numpy as np
import pandas as pd
import pytest

from pmtorch.core.errors import InputError
from pmtorch.io.places.points import read_points
from pmtorch.io.readings.update import read_update
from pmtorch.io.storage import load_network, save_network

NAN = np.nan
READINGS = """Stazione;Data;PM10;Vento (m/s)
A;13/01/2018;10;1
A;14/01/2018;11;2
B;13/01/2018;20;3
B;14/01/2018;21;4
C;13/01/2018;30;5
"""


@pytest.fixture
def network(read, tmp_path):
    """As a run holds it: saved, and loaded again."""
    save_network(read(READINGS, floor=2), tmp_path / "saved")
    return load_network(tmp_path / "saved")


def test_points_keep_their_own_columns_row_by_row(network, write):
    text = "Scuole\nCodice scuola;Lat;Lon;Quota;Data;Vento\n007;44,1;10,2;30;01/02/2018;1,5\n\n"
    own, plain = read_points(write(text + "=1+1;44,2;10,3;;02/02/2018;2\n"), network)
    assert own["Codice scuola"].tolist() == ["007", "=1+1"]
    assert own["Lat"].tolist() == [44.1, 44.2]
    np.testing.assert_array_equal(
        plain[["lon", "lat", "altitude", "wind"]], [[10.2, 44.1, 30, 1.5], [10.3, 44.2, NAN, 2]]
    )
    # Day first, as in the run's own files.
    assert plain["date"].tolist() == list(pd.date_range("2018-02-01", periods=2))


def test_points_named_after_stations(network):
    frame = pd.DataFrame({"station": ["b", "A", "b"]}, index=[7, 3, 5])
    own, plain = read_points(frame, network)
    assert own["station"].tolist() == ["b", "A", "b"]
    assert plain["altitude"].tolist() == [350, 20, 350]
    assert own.index.equals(plain.index)


def test_a_name_is_only_a_label_for_a_point_elsewhere(network):
    plain = read_points(pd.DataFrame({"name": ["B"], "lon": [10.6], "lat": [44.3]}), network).plain
    assert (plain["lon"][0], "altitude" in plain) == (10.6, False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lon,lat\n10,44\n44,10\n", "row 3.*swapped"),
        ("lon,lat\n10,44\n10,\n", "row 3.*no coordinates"),
        ("station\nA\nZ\n", "row 3: Z is not a station"),
        ("east of,north of\n1,2\n", "found no coordinates"),
    ],
)
def test_bad_points(network, write, text, cause):
    with pytest.raises(InputError, match=f"points.csv.*{cause}"):
        read_points(write(text, "points.csv"), network)


def test_an_update_is_cleaned_as_the_run_was(network, write, counted):
    text = "Stazione;Data;PM10;Vento (m/s)\nA;14/01/2018;12;2\nB;01/02/2018;0;9\n"
    updated = read_update(write(text), network)
    assert updated.days[-1] == pd.Timestamp("2018-02-01")
    np.testing.assert_array_equal(updated.readings.iloc[[1, -1]], [[12, 21, NAN], [NAN, 2, NAN]])
    assert updated.weather["wind"]["B"].iloc[-1] == 9
    assert (
        counted(updated, "readings added") == counted(updated, "readings of the run replaced") == 1
    )


@pytest.mark.parametrize(
    "text",
    [
        "station,date,wind\nA,2018-01-16,7\nB,2018-01-16,7\nC,2018-01-16,7\n",
        "station,date,pm10,wind\nA,2018-01-16,,7\nB,2018-01-16,,7\nC,2018-01-16,,7\n",
        "date,wind\n2018-01-16,7\n",
        "station,lon,lat,date,wind\nM,10,44.1,2018-01-16,7\nN,11,44.4,2018-01-16,7\n",
    ],
)
def test_weather_alone_extends_the_days(network, write, text):
    updated = read_update(write(text), network)
    assert (len(updated.days), updated.n_observations) == (4, network.n_observations)
    assert updated.weather["wind"].iloc[-1].tolist() == [7, 7, 7]


def test_a_wide_update(network):
    frame = pd.DataFrame({"c": [33.0], "a": [13.0]}, pd.to_datetime(["2018-01-15"]))
    np.testing.assert_array_equal(read_update(frame, network).readings.iloc[-1], [13, NAN, 33])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("station,date,pm10\nZ,2018-01-15,5\n", "no station Z"),
        ("station,date,pm10\nA,2108-01-15,5\n", "2108-01-15, does not follow on"),
        ("station,date,pm25\nA,2018-01-15,5\n", "no readings of PM10"),
        ("station,date,pm10\nA,2018-01-15,\n", "adds nothing"),
    ],
)
def test_bad_updates(network, write, text, cause):
    with pytest.raises(InputError, match=f"new.csv.*{cause}"):
        read_update(write(text, "new.csv"), network)
