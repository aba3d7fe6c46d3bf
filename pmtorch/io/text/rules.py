"""The settings by which files are read and cleaned."""

import re
from collections.abc import Mapping
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from omegaconf import OmegaConf
from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeFloat, PositiveFloat

from pmtorch.core.settings import CONF, Settings


def listed(value: Any) -> list:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def time_zone(name: str) -> tzinfo:
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?", name):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(shift if offset[1] == "+" else -shift)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("it should be a zone such as Europe/Rome, UTC or UTC+1") from None


def _known_zone(name: str) -> str:
    time_zone(name)
    return name


def _texts(value: Any) -> list:
    return [str(item) if isinstance(item, bool) else item for item in listed(value)]


# One text, a list of them, or null for none.
Texts = Annotated[list[str], BeforeValidator(_texts)]


class Columns(Settings):
    """The column that plays each role; a list where the files call it differently."""

    station: Texts
    date: Texts
    time: Texts
    value: Texts
    pollutant: Texts
    flag: Texts
    method: Texts
    unit: Texts
    statistic: Texts
    lon: Texts
    lat: Texts
    x: Texts
    y: Texts
    altitude: Texts
    area: Texts
    type: Texts


class Rules(Settings):
    columns: Columns
    pollutant: str | None
    exclude: Texts
    date_order: Literal["dmy", "mdy", "ymd"] | None
    decimal: Literal["point", "comma"] | None
    missing: Texts
    valid_flags: Texts
    floor: PositiveFloat | None
    prefer: Texts
    duplicates: Literal["mean", "first", "last", "max", "error"]
    coverage: float = Field(ge=0, le=1)
    timezone: Annotated[str, AfterValidator(_known_zone)] | None
    stamps: Literal["start", "end"] | None
    weather_km: NonNegativeFloat

    @classmethod
    def with_defaults(cls, given: Mapping[str, Any]) -> Self:
        """The defaults of `data=files`, changed by `given`."""
        values = file_defaults() | dict(given)
        return cls.parse({name: values[name] for name in cls.model_fields}, "data")


def file_defaults() -> dict[str, Any]:
    """The `data` group of `data=files`."""
    values: Any = OmegaConf.to_container(OmegaConf.load(CONF / "data/files.yaml"), resolve=True)
    return values
