"""What a fit says of low-cost sensors: their corrected series, their state, and what they add."""

from typing import cast

import numpy as np
import pandas as pd

from pmtorch.core.errors import counted, some
from pmtorch.core.instruments import is_sensor, kinds
from pmtorch.core.network import Network
from pmtorch.core.weather import with_weather_filled
from pmtorch.inference.diagnostics import QUANTILES
from pmtorch.models.base import BoundModel, Draws, Findings, QuadraturePoints
from pmtorch.models.protocols import Calibrating
from pmtorch.models.sensors.tables import calibration_curves, gain_sds
from pmtorch.models.sensors.view import AtReferences
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.remarks import DISCOUNTED
from pmtorch.tasks import trust
from pmtorch.tasks.predictive import predictive, station_days
from pmtorch.tasks.sensors.added import skill_added
from pmtorch.tasks.sensors.service import sensor_table, spell_table


def findings(
    network: Network, model: BoundModel, draws: Draws, support: QuadraturePoints
) -> Findings:
    """Return the tables of the sensors, or say why the model has none. `network` is as loaded."""
    if isinstance(model, Calibrating):
        return _of_calibrated(cast(AtReferences[Sum], model), draws, support)
    left_out = network.stations.index[is_sensor(network)].difference(model.network.stations.index)
    if left_out.empty:
        return Findings(warnings=trust.of_instruments(network))
    warning = (
        f"This model cannot calibrate low-cost sensors, so it leaves out all {len(left_out):,} of "
        "them and fits the references alone. To use them, fit model=spacetime to one pollutant "
        "over several days, or a pmtorch.Model with a daily field and Gaussian or Student noise."
    )
    return Findings(warnings=[warning])


def _of_calibrated(model: AtReferences[Sum], draws: Draws, support: QuadraturePoints) -> Findings:
    whole = model.whole_network
    problem = model.as_sum().problem
    sensors = is_sensor(whole)
    typical = support.averaged()
    sites = with_weather_filled(whole, model.needs.weather)[0].part(sensors)
    assert problem.working is not None
    weights = problem.working.factor.cpu().numpy()[:, sensors]
    rows = station_days(whole.readings.loc[:, sensors])
    in_spell = problem.data.network.readings.loc[:, sensors].isna().to_numpy()
    is_censored = problem.data.censored[:, sensors]
    corrected = rows.assign(
        **predictive(model, support, sites, noise=True)[["mean", "sd", *QUANTILES]],
        nonsense=in_spell.T.ravel(),
        discounted=(in_spell | (weights < DISCOUNTED) & ~is_censored).T.ravel(),
    )
    alone = predictive(model.without_sensors(model.network), typical, sites, noise=True)
    is_read = rows["observed"].notna()
    corrected = corrected[is_read].reset_index(drop=True)
    alone = alone[is_read].reset_index(drop=True)
    sds = gain_sds(problem, typical.points()[0])
    table = sensor_table(corrected, alone, kinds(whole)[sensors], sds, whole.clock)
    found = Findings(
        tables={
            "sensors": table,
            "corrected": corrected,
            "calibration": calibration_curves(problem, draws),
        },
        metrics={"n_sensors": len(table)},
        notes=_notes(table, len(model.network.stations)),
    )
    if len(spells := spell_table(corrected)):
        found.tables["spells"] = spells
    if (added := skill_added(model, typical)) is not None:
        found.tables["sensors_added"] = added
    found.warnings = trust.of_calibration(problem.data.network, table, added)
    return found


def _notes(sensors: pd.DataFrame, references: int) -> list[str]:
    counts = sensors["instrument"].value_counts()
    notes = [
        f"{counted(len(sensors), 'low-cost sensor')} ({some(counts.index, 8)}) are calibrated on "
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
