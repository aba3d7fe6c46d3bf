"""A variance that follows the place and the season."""

from dataclasses import KW_ONLY, dataclass

from pmtorch.core.errors import InputError
from pmtorch.parts.base import Part


@dataclass
class RegionalVariance(Part):
    """A factor on the variance of predictions that follows the place and the season.

    It widens intervals where and when the nearby stations are hard to predict, and narrows them
    elsewhere. It is learnt after the other parts, from their errors at each station left out. It
    also gives the intervals tails as heavy as those of the errors. The model needs a component that
    changes in time, and `Gaussian` or `Student` noise.

    Args:
        stations: Roughly how many of the nearest stations inform a place. A station's weight falls
            by a factor of e for each such number of stations that are nearer.
        days: The sd, in days, of the Gaussian window over the time of year.
        if_favoured: Whether to keep the factor only if the errors clearly differ from place to
            place. A model that cannot take this part then goes without it, and raises no error.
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
