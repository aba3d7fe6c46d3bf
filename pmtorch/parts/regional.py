"""A variance that follows the place and the season."""

from dataclasses import KW_ONLY, dataclass

from pmtorch.core.errors import InputError
from pmtorch.parts.base import Part


@dataclass
class RegionalVariance(Part):
    """Widens predictions where and when the nearby stations are hard to predict, else narrows them.

    It is learnt once the other parts are, from their errors at each station left out. It also
    gives the intervals tails as heavy as those errors have.
    stations: about how many of the nearest speak for a place.
    days: the sd of the window on the time of year.
    if_favoured: whether it is kept only if the errors clearly differ from place to place.
    """

    _: KW_ONLY
    stations: int = 10
    days: float = 15.0
    if_favoured: bool = False

    def __post_init__(self) -> None:
        if not (self.stations >= 1 and self.days > 0):
            raise InputError(
                f"RegionalVariance(stations={self.stations}, days={self.days}) is not valid. Give "
                "one station or more, and more than zero days."
            )
