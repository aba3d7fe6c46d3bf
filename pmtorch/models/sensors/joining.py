"""What a sum and its network become when some of the stations are low-cost sensors."""

import copy
from dataclasses import replace
from typing import cast

from pmtorch.core.errors import InputError, some
from pmtorch.core.instruments import MOST_KINDS, is_sensor, kinds
from pmtorch.core.network import INSTRUMENT, REFERENCE, Network
from pmtorch.core.spells import find_spells
from pmtorch.models.sums.model import Model
from pmtorch.parts.calibration import Calibration, SensorTerms
from pmtorch.parts.likelihoods import Gaussian
from pmtorch.parts.sensor_errors import OwnError, SharedError, WithSensors


def takes_sensors(network: Network, model: Model) -> bool:
    """Say whether the sum can calibrate sensors, which it does by how they move in time."""
    has_daily_part = any(component.ar is not None for component in model.components)
    is_log_like = model.transform.positive and not model.transform.differenced
    is_plain = isinstance(model.noise, Gaussian) and not network.others
    return has_daily_part and is_log_like and is_plain and len(network.days) > 1


def with_types(network: Network) -> Network:
    """Take a sensor of unknown type to stand in the background, as most do at people's homes."""
    stations = network.stations
    if "type" not in stations or not (blank := is_sensor(network) & stations["type"].isna()).any():
        return network
    types = stations["type"].astype(object).mask(blank, "background")
    return replace(network, stations=stations.assign(type=types))


def as_fitted(network: Network) -> Network:
    """Return the network with each station's kind in `instrument`, and without any nonsense."""
    stations = with_types(network).stations
    # It comes first, so that no other column is taken to tell the kinds.
    others = stations.drop(columns=INSTRUMENT, errors="ignore")
    stations = kinds(network).rename(INSTRUMENT).to_frame().join(others)
    readings = network.readings.mask(find_spells(network))
    return replace(network, stations=stations, readings=readings, reference=[REFERENCE])


def for_sensors(network: Network, model: Model) -> tuple[Network, Model]:
    """Return the network as it is fitted, and the model with the parts that sensors need."""
    found = sorted(set(kinds(network)) - {REFERENCE})
    if len(found) > MOST_KINDS:
        raise InputError(
            f"The column {INSTRUMENT} names {len(found):,} kinds of sensor ({some(found, 3)}), and "
            f"{MOST_KINDS} is the most. Name the make, and not each sensor: every sensor gets a "
            "gain of its own anyway."
        )
    memories = [component.ar for component in model.components if component.ar is not None]
    model = copy.copy(model)
    model.calibration = Calibration(found)
    model.noise = WithSensors(cast(Gaussian, model.noise), found)
    model.terms = [*model.terms, SensorTerms(found)]
    model.components = [
        *model.components,
        OwnError(found, None, "sensor_gain"),
        OwnError(found, memories[-1], "sensor_drift"),
        SharedError(found, memories[len(memories) // 2], "sensor_shared"),
    ]
    return as_fitted(network), model
