from datetime import date, datetime
from typing import Literal

import pytest
from pydantic import PositiveInt

from pmtorch import InputError
from pmtorch.core.settings import Day, FirstDay, LastDay, Settings, When


class Mesh(Settings):
    edge: PositiveInt | Literal["auto"] = "auto"


class Options(Settings):
    start: FirstDay = date.min
    end: LastDay = date.max
    day: Day = date.min
    when: When = date.min
    share: float = 0
    mesh: Mesh = Mesh()


def test_a_bare_year_is_its_first_or_its_last_day():
    options = Options.parse({"start": 2018, "end": 2018})
    assert options.start == date(2018, 1, 1)
    assert options.end == date(2018, 12, 31)


def test_a_time_keeps_its_hour_and_a_date_gets_none():
    assert Options.parse({"when": "2018-03-20T08:00"}).when == datetime(2018, 3, 20, 8)
    assert type(Options.parse({"when": "2018-03-20"}).when) is date


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"day": 2018}, "model.day=2018 is not valid: it should be a date, written as 2018-03-20."),
        (
            {"end": "2300-01-01"},
            "model.end=2300-01-01 is not valid: it should lie in the years 1700 to 2259.",
        ),
        ({"share": float("nan")}, "model.share=nan is not valid: it should be a finite number."),
        ({"share": None}, "model.share=null is not valid: it should be a valid number."),
        (
            {"mesh": {"edge": 0}},
            "model.mesh.edge=0 is not valid: it should be greater than 0; or it should be 'auto'.",
        ),
        (
            {"mesh": {"egde": 1}},
            "There is no setting model.mesh.egde. Remove it, or check its spelling.",
        ),
    ],
)
def test_a_refusal_names_the_whole_key_and_every_way_out(values, message):
    with pytest.raises(InputError) as refusal:
        Options.parse(values, "model")
    assert str(refusal.value) == message
