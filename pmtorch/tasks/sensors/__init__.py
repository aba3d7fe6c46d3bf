"""What a fit says of low-cost sensors: their corrected series, their state, and what they add."""

from collections.abc import Callable
from typing import cast

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError, counted, some
from pmtorch.core.instruments import is_sensor, kinds
from pmtorch.core.network import Network, Sites
from pmtorch.core.weather import with_weather_filled
from pmtorch.inference.diagnostics import QUANTILES
from pmtorch.models.base import BoundModel, Findings, QuadraturePoints
from pmtorch.models.protocols import Calibrating
from pmtorch.models.sensors.gains import gain_sds
from pmtorch.models.sensors.view import AtReferences
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.remarks import DISCOUNTED
from pmtorch.tasks import trust
from pmtorch.tasks.predictive import predictive, station_days
from pmtorch.tasks.sensors.added import Fitted, skill_added
from pmtorch.tasks.sensors.curves import calibration_curves
from pmtorch.tasks.sensors.service import sensor_table, spell_table


def findings(
    network: Network,
    model: BoundModel,
    support: QuadraturePoints,
    quick_fit: Callable[[Network], Fitted],
) -> Findings:
    """Return the tables of the sensors, or say why the model has none.

    `network` is as it was loaded. `quick_fit` fits the same settings to another network.
    """
    if isinstance(model, Calibrating):
        return _of_calibrated(cast(AtReferences[Sum], model), support, quick_fit)
    left_out = network.stations.index[is_sensor(network)].difference(model.network.stations.index)
    if left_out.empty:
        return Findings(warnings=trust.of_instruments(network))
    warning = (
        f"This model cannot calibrate low-cost sensors, so it leaves out all {len(left_out):,} of "
        "them and fits the references alone. To use them, fit model=spacetime to one pollutant "
        "over several days, or a pmtorch.Model with a daily field and Gaussian or Student noise."
    )
    return Findings(warnings=[warning])


def _corrected(model: AtReferences[Sum], support: QuadraturePoints, sites: Sites) -> pd.DataFrame:
    """Return a row for each sensor and time, whether it was read or not."""
    problem = model.as_sum().problem
    whole = model.whole_network
    sensors = is_sensor(whole)
    assert problem.working is not None
    has_no_weight = (problem.working.factor.cpu().numpy() < DISCOUNTED) & ~problem.data.censored
    in_spell = problem.data.network.readings.isna().to_numpy()
    return station_days(whole.readings.loc[:, sensors]).assign(
        **predictive(model, support, sites, noise=True)[["mean", "sd", *QUANTILES]],
        nonsense=in_spell[:, sensors].T.ravel(),
        discounted=(in_spell | has_no_weight)[:, sensors].T.ravel(),
    )


def _of_calibrated(
    model: AtReferences[Sum], support: QuadraturePoints, quick_fit: Callable[[Network], Fitted]
) -> Findings:
    whole = model.whole_network
    problem = model.as_sum().problem
    sensors = is_sensor(whole)
    own = Fitted(model, support.averaged())
    sites = with_weather_filled(whole, model.needs.weather)[0].part(sensors)
    every_time = _corrected(model, support, sites)
    corrected = every_time.dropna(subset="observed").reset_index(drop=True)
    try:
        alone = quick_fit(model.network)
        without = predictive(*alone, sites, noise=True)
    except InputError:  # as when a covariate is known or varies only among some of the stations
        alone = own._replace(model=model.without_sensors(model.network))
        without = predictive(*alone, sites, noise=True)
    levels = every_time[["mean", "sd"]].join(without[["mean", "sd"]].add_suffix("_without_sensors"))
    sds = gain_sds(problem, own.typical.points()[0])
    table = sensor_table(corrected, kinds(whole)[sensors], sds, whole.clock)
    table = table.join(levels.groupby(every_time["station"]).mean(), "station")
    found = Findings(
        tables={
            "sensors": table,
            "corrected": corrected,
            "calibration": calibration_curves(corrected, whole),
        },
        metrics={"n_sensors": len(table)},
        notes=_notes(table, len(model.network.stations)),
    )
    if len(spells := spell_table(corrected)):
        found.tables["spells"] = spells
    if (added := skill_added(own, alone)) is not None:
        found.tables["sensors_added"] = added
    found.warnings = trust.of_calibration(problem.data.network, table, added)
    return found


def _notes(sensors: pd.DataFrame, references: int) -> list[str]:
    notes = [
        f"The fit calibrates {counted(len(sensors), 'low-cost sensor')} on "
        f"{counted(references, 'reference')}. Every prediction is on the references' scale, and "
        "only references are scored or held to a limit."
    ]
    if nonsense := int(np.round(sensors["nonsense"] @ sensors["readings"])):
        notes.append(
            f"Left out as nonsense, since no station nearby bears them out: "
            f"{counted(nonsense, 'reading')} of sensors. spells.csv lists them."
        )
    due = sensors.loc[sensors["service"].notna(), "station"]
    if len(due):
        notes.append(f"To be serviced: {some(due, 5)}. sensors.csv says why.")
    return notes
