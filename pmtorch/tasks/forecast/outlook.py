"""A forecast's bands, its limit, its zones and its recent skill, put together."""

import logging
from dataclasses import dataclass

import pandas as pd

from pmtorch.tasks import trust
from pmtorch.tasks.forecast.indices import Bands
from pmtorch.tasks.forecast.zones import by_zone
from pmtorch.tasks.periods import last_reading
from pmtorch.tasks.prediction import Prediction
from pmtorch.tasks.prediction_options import PredictOptions
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.validation.recent import Skill, recent_skill

log = logging.getLogger(__name__)


@dataclass
class Outlook:
    """What a forecast's page says beyond the predictions themselves.

    origin: the time of the last reading.
    standard: the label of the one whose daily limit is the threshold, if any is.
    skill: None until it is asked for, or if it could not be found.
    """

    zones: pd.DataFrame
    bands: Bands | None
    origin: pd.Timestamp
    standard: str | None
    skill: Skill | None = None


def outlook(run: Run, options: PredictOptions, prediction: Prediction) -> Outlook:
    """Sum a prediction up by zone, and add what must be said of that to its notes."""
    assert prediction.request is not None
    network = prediction.request.network
    bands = options.bands(run.network)
    zones, notes = by_zone(run, options, prediction, bands)
    prediction.notes += notes
    if prediction.grid is not None and zones["residents"].notna().any():
        prediction.warnings += trust.of_residents(prediction.grid.network)
    if not prediction.threshold or options.threshold:
        return Outlook(zones, bands, last_reading(network), None)
    shown = options.shown(run.network)
    standards = (shown | options.listed(network.pollutant)).items()
    key, used = next(pair for pair in standards if pair[1].daily_limit == prediction.threshold)
    name, first = next(((k, x) for k, x in shown.items() if x.daily_limit), (key, used))
    if name != key:
        prediction.warnings.append(
            f"The chances are of the daily limit of “{used.label}”. For this country's own "
            f"{first.daily_limit:g} µg/m³, add standards={name}."
        )
    return Outlook(zones, bands, last_reading(network), used.label)


def add_skill(run: Run, prediction: Prediction, found: Outlook) -> None:
    """Score the last weeks' forecasts, and add what they show to the prediction's warnings."""
    assert prediction.request is not None
    request = prediction.request
    ahead = (request.days[-1] - found.origin) // request.network.clock.length
    threshold = None if request.averaged else prediction.threshold
    try:
        found.skill = recent_skill(run, request.model, ahead, threshold)
    except Exception as error:  # the forecast is finished, and must not be lost to this
        log.debug("The recent skill failed.", exc_info=True)
        prediction.warnings.append(
            f"How well this forecast has lately done is unknown: {str(error).rstrip('.')}."
        )
        return
    prediction.warnings += trust.of_recent_skill(found.skill.table, request.network.step)
