"""Doubts of the readings themselves, which pass to every answer that rests on them."""

from pmtorch.core.network import Network
from pmtorch.tasks.screening.search import grave_warnings

# With this share of a station's readings at a floor or below a limit, its level is unknown.
MOSTLY_AT_THE_FLOOR = 0.3
FEWEST_READINGS = 10


def of_data(network: Network) -> list[str]:
    """Return the doubts of a network's readings, for each of its pollutants."""
    if network.others:
        return [
            f"{alone.pollutant}: {doubt}"
            for alone in network.each_alone()
            for doubt in of_data(alone)
        ]
    return [*grave_warnings(network), *_at_the_floor(network)]


def _at_the_floor(network: Network) -> list[str]:
    """In very clean air, the floor that zeros are raised to can be most of the level."""
    readings = network.readings
    floor = network.rules.get("floor")
    if floor is None:
        return []
    at_floor = readings == floor
    if network.censored is not None:  # those count as lying anywhere below their limits
        at_floor &= network.censored.isna()
    share = (at_floor.sum() / readings.count())[readings.count() >= FEWEST_READINGS]
    low = share[share >= MOSTLY_AT_THE_FLOOR].sort_values(ascending=False)
    if low.empty:
        return []
    return [
        f"At {len(low):,} of the stations, such as {low.index[0]}, up to {low.iloc[0]:.0%} of the "
        f"readings are at the floor of {floor:g} µg/m³, to which zeros are raised. The true level "
        "there may be far lower than any result says. Give readings with more digits, or a lower "
        "data.floor."
    ]
