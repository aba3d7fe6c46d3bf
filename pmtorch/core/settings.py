"""Typed options. Defaults live in conf/ alone; these classes say which values are valid."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError

from pmtorch.core import CONF as CONF
from pmtorch.core.errors import InputError

# Times are held in nanoseconds, which reach a little further than this either way.
YEARS = range(1700, 2260)


def within_years(day: date) -> date:
    """Return `day`, or raise a ValueError if no table of times can hold it."""
    if day.year not in YEARS:
        raise ValueError(f"it should lie in the years {YEARS[0]} to {YEARS[-1]}")
    return day


def _day(value: object, in_bare_year: str | None = None) -> date:
    # As text first: pydantic would read the number 2018 as seconds since 1970.
    text = str(value)
    if in_bare_year and re.fullmatch(r"\d{4}", text):
        text = f"{text}-{in_bare_year}"
    try:
        day = date.fromisoformat(text[:10])
    except ValueError:
        raise ValueError("it should be a date, written as 2018-03-20") from None
    return within_years(day)


def _when(value: object) -> date:
    text = str(value)
    try:
        when = date.fromisoformat(text) if len(text) <= 10 else datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("it should be a date, written as 2018-03-20 or 2018-03-20T08:00") from None
    return within_years(when)


Day = Annotated[date, BeforeValidator(partial(_day, in_bare_year=None))]
When = Annotated[date, PlainValidator(_when)]  # with a time of day, a datetime
FirstDay = Annotated[date, BeforeValidator(partial(_day, in_bare_year="01-01"))]
LastDay = Annotated[date, BeforeValidator(partial(_day, in_bare_year="12-31"))]


class Composed(dict[str, Any]):
    """Settings that Hydra has composed already, so that no defaults are merged into them."""


class Settings(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False
    )

    @classmethod
    def parse(cls, values: Mapping[str, Any], group: str = "") -> Self:
        """Check `values`, which the user knows as the config group `group`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(_explain(error, values, group)) from None


def _explain(error: ValidationError, values: Mapping[str, Any], group: str) -> str:
    problems = error.errors()
    path = [group] if group else []
    value: Any = values
    for part in problems[0]["loc"]:
        if not isinstance(value, Mapping):
            break
        path.append(str(part))
        value = value.get(part)
    key = ".".join(path)
    if problems[0]["type"] == "extra_forbidden":
        return f"There is no setting {key}. Remove it, or check its spelling."
    # A union of types fails once for each of its members.
    depth = len(path) - bool(group)
    same_key = [p for p in problems if p["loc"][:depth] == problems[0]["loc"][:depth]]
    reasons = dict.fromkeys(p["msg"].removeprefix("Value error, ") for p in same_key)
    reason = "; or ".join(reasons).replace("Input should", "it should").rstrip(".")
    if isinstance(value, Mapping):
        return f"{key}: {reason}." if key else f"{reason}."
    return f"{key}={'null' if value is None else value} is not valid: {reason}."
