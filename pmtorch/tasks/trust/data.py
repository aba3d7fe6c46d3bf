"""Doubts of the readings and of their fits, which pass to every answer that rests on them."""

from collections.abc import Mapping

from pmtorch.core.network import Network
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.scoring.limits import unit_doubt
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
    return [*of_unit(network), *grave_warnings(network), *_at_the_floor(network)]


def of_unit(network: Network) -> list[str]:
    """Return the doubt that the readings are in µg/m³, if there is one."""
    doubt = unit_doubt(network)
    return [doubt] if doubt else []


def of_run(run: Run) -> list[str]:
    """Return what anything made from a run must repeat. A saved run may lack its unit's doubt."""
    cautions = run.cautions
    unsaid = [doubt for doubt in of_unit(run.network) if doubt not in " ".join(cautions)]
    return unsaid + cautions


def of_comparison(runs: Mapping[str, Run]) -> list[str]:
    """Return each doubt of some runs once, with the labels of the runs that it is of."""
    labels: dict[str, list[str]] = {}
    for label, run in runs.items():
        for doubt in of_run(run):
            labels.setdefault(doubt, []).append(label)
    return [f"{', '.join(own)}: {doubt}" for doubt, own in labels.items()]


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
