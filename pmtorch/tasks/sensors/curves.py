"""What a reference reads when a kind of sensor reads so much, from the corrected series."""

import numpy as np
import pandas as pd

from pmtorch.core.instruments import kinds
from pmtorch.core.network import INSTRUMENT, Network
from pmtorch.tasks.sensors.service import Z_95

# A kind's readings are binned at these quantiles, within each third of its humidity.
READING_CUTS = (0.03, 0.15, 0.3, 0.5, 0.7, 0.85, 0.97)
HUMIDITY_CUTS = (1 / 3, 2 / 3)


def _bins(values: pd.Series, cuts: tuple[float, ...]) -> np.ndarray:
    return np.digitize(values, values.quantile(cuts).fillna(0))


def calibration_curves(corrected: pd.DataFrame, network: Network) -> pd.DataFrame:
    """Return a row for each kind, and each bin of its humidity and of its readings.

    The model's own slope is no such curve. Where sensors follow the air loosely, its inverse would
    make wild levels of their errors.
    """
    sound = corrected[~corrected["discounted"]]
    sound = sound.assign(**{INSTRUMENT: sound["station"].map(kinds(network)), "humidity": np.nan})
    if (humidity := network.weather.get("humidity")) is not None:
        times = network.days.get_indexer(sound["date"])
        stations = network.stations.index.get_indexer(sound["station"])
        sound["humidity"] = humidity.to_numpy()[times, stations]
    rows = []
    for kind, own in sound.groupby(INSTRUMENT):
        known = own.dropna(subset="humidity") if own["humidity"].notna().any() else own
        for _, alike in known.groupby(_bins(known["humidity"], HUMIDITY_CUTS)):
            about = {INSTRUMENT: kind, "humidity": alike["humidity"].median()}
            binned = alike.groupby(_bins(alike["observed"], READING_CUTS))
            rows += [about | _point(readings) for _, readings in binned]
    return pd.DataFrame(rows, columns=[INSTRUMENT, "humidity", "reading", "q2.5", "q50", "q97.5"])


def _point(readings: pd.DataFrame) -> dict[str, float]:
    logs = np.log(readings["q50"])
    own_sds = np.log(readings["q97.5"] / readings["q2.5"]) / (2 * Z_95)
    sd = np.sqrt(logs.var(ddof=0) + np.mean(own_sds**2))
    low, middle, high = np.exp(logs.median() + Z_95 * sd * np.array([-1, 0, 1]))
    return {"reading": readings["observed"].median(), "q2.5": low, "q50": middle, "q97.5": high}
