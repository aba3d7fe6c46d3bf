"""The air in a station's cabin is not the weather."""

import pytest

from tests.io.downloads import DAYS, lines


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("cabin temperature", "cabin_temperature"),
        ("Shelter Temp (°C)", "shelter_temp"),
        ("indoor humidity", "indoor_humidity"),
    ],
)
def test_a_column_of_indoor_air_keeps_its_own_name(read, header, name):
    rows = (["A", day.date(), 20 + d, 5 + d, 22 + d] for d, day in enumerate(DAYS))
    network = read(lines(f"station,date,pm10,Air temp,{header}", *rows))
    first = {variable: table["A"].iloc[0] for variable, table in network.weather.items()}
    assert first == {"temperature": 5, name: 22}
