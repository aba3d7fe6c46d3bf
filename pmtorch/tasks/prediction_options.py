"""The settings of a prediction, and which of them go together."""

from typing import Any

from pydantic import Field, PositiveFloat, PositiveInt

from pmtorch.core.errors import InputError
from pmtorch.tasks.forecast.indices import IndexOptions
from pmtorch.tasks.grids import GridOptions
from pmtorch.tasks.periods import PeriodOptions
from pmtorch.tasks.places import WeatherSource
from pmtorch.tasks.scoring.limits import LimitOptions
from pmtorch.tasks.updating import UpdateOptions


class PredictOptions(GridOptions, PeriodOptions, LimitOptions, IndexOptions, UpdateOptions):
    points: Any
    draws: int = Field(ge=20)
    threshold: PositiveFloat | None
    weather: WeatherSource
    fields: bool
    by_zone: bool
    workers: PositiveInt | None
    scheduler: str | None = Field(min_length=1)

    @property
    def mapped(self) -> bool:
        return self.grid is not None or self.cell_km is not None

    @property
    def asks_for_tiles(self) -> bool:
        return self.workers is not None or self.scheduler is not None

    def require_consistent(self) -> None:
        self.require_index()
        if self.mapped and self.points is not None:
            raise InputError("Give points= or a grid, not both.")
        if self.fields and not self.mapped:
            raise InputError("fields=true adds to a map. Give cell_km=4 or grid=default too.")
        if self.workers is not None and self.scheduler is not None:
            raise InputError(
                "Give workers=N to start workers here, or scheduler=ADDRESS to use a cluster's, "
                "not both."
            )
        if self.asks_for_tiles and not self.mapped:
            raise InputError(
                "workers= and scheduler= share out the tiles of a map. Give cell_km=4 or "
                "grid=default too, or leave them out."
            )
