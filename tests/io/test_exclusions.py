import pandas as pd
import pytest

from pmtorch import InputError, load_data
from pmtorch.core.config import compose
from pmtorch.io import catalog

SMALL = {"stations": 4, "holdout": 2, "days": 20, "end": "2023-01-15"}


def test_stations_and_periods_are_left_out_of_named_data_and_counted():
    entries = ["SIM001", "sim002@2023-01-10..2023-01-17", "SIM003@2023-01-02", "SIM005"]
    settings = [f"data.{key}={value}" for key, value in SMALL.items()]
    config = compose("explore", [*settings, f"data.exclude=[{','.join(entries)}]"])
    whole, part = load_data(**SMALL), catalog.load_data(config["data"])

    expected = whole.with_later().readings.drop(columns="SIM001")
    expected.loc["2023-01-10":"2023-01-17", "SIM002"] = None
    expected.loc["2023-01-02", "SIM003"] = None
    pd.testing.assert_frame_equal(part.with_later().readings, expected)
    assert list(part.holdout.stations.index) == ["SIM006"]
    lost = whole.n_observations + whole.holdout.n_observations
    lost -= part.n_observations + part.holdout.n_observations
    assert sum(x.number for x in part.changes if "data.exclude" in x.what) == lost


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("SIM01", "no station of demo. Did you mean SIM001"),
        ("SIM001@March", "Write STATION, STATION@2018-03-01"),
        ("SIM001@2023-02-30", "dates are not valid"),
        ("SIM001@2023-01-05..2023-01-04", "ends before it starts"),
        ([f"SIM00{number}" for number in range(1, 5)], "leaves no readings"),
    ],
)
def test_a_bad_entry_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        load_data(**SMALL, exclude=entry)
