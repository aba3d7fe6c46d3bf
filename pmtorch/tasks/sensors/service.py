"""Each sensor beside its corrected series: its gain, its spells, and whether it needs service."""

import numpy as np
import pandas as pd

from pmtorch.core.clock import Clock
from pmtorch.core.spells import CUSHION, SD_PER_MEDIAN_DEVIATION

Z_95 = 1.96
# A sensor needs service with this share of nonsense, or if its last so many readings are nonsense.
MOST_NONSENSE = 0.2
LAST_READINGS = 3
# Or if its gain is this many times above or below its kind's, or has moved this many times.
ODD_GAIN = 1.8
DRIFT = 1.5
# Or if it scatters this many times as much as is usual for its kind.
NOISY = 2.5
# Or if its correlation with the air falls so far short of its kind's.
ALOOF = 0.3
FEWEST_READINGS = 15
FEWEST_OF_A_KIND = 3


def spell_table(corrected: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each run of nonsense, the longest first."""
    keys = corrected[["station", "nonsense"]]
    run = (keys != keys.shift()).any(axis=1).cumsum()
    spells = (
        corrected[corrected["nonsense"]]
        .groupby(run)
        .agg(
            station=("station", "first"),
            first=("date", "min"),
            last=("date", "max"),
            readings=("date", "size"),
            observed=("observed", "median"),
            expected=("q50", "median"),
        )
    )
    return spells.sort_values("readings", ascending=False, kind="stable", ignore_index=True)


def _moves(sound: pd.DataFrame, kind: pd.Series) -> pd.DataFrame:
    """Return each sensor's correlation with the air, and its scatter and drift beside its kind."""
    station = sound["station"]
    logs = np.log(sound[["observed", "q50"]] + CUSHION)
    scores = (logs - logs.groupby(station).transform("mean")) / logs.groupby(station).transform(
        "std"
    )
    error = logs["observed"] - logs["q50"]
    error -= error.groupby(station).transform("median")
    peers = error.groupby([station.map(kind), sound["date"]])
    error -= peers.transform("median").where(peers.transform("size") >= FEWEST_OF_A_KIND, 0)
    by_station = error.groupby(station)
    third = 3 * by_station.cumcount() // by_station.transform("size")
    thirds = error.groupby([station, third]).median().unstack().reindex(columns=[0, 2])
    moves = {
        "correlation": scores.prod(axis=1).groupby(station).sum() / (by_station.size() - 1),
        "scatter": SD_PER_MEDIAN_DEVIATION * error.abs().groupby(station).median(),
        "drift": np.exp(thirds[2] - thirds[0]),
    }
    return pd.DataFrame(moves).where(by_station.size() >= FEWEST_READINGS, axis=0)


def sensor_table(
    corrected: pd.DataFrame, kind: pd.Series, gain_sds: pd.Series, clock: Clock
) -> pd.DataFrame:
    """Return a row for each sensor of `kind`."""
    by_station = corrected.groupby("station")
    sound = corrected[~corrected["discounted"]]
    sums = sound.groupby("station")[["observed", "mean"]].sum()
    gain = sums["observed"] / sums["mean"]
    columns = {
        "instrument": kind,
        "readings": by_station.size().reindex(kind.index, fill_value=0),
        "gain": gain,
        "gain_q2.5": gain * np.exp(-Z_95 * gain_sds),
        "gain_q97.5": gain * np.exp(Z_95 * gain_sds),
        **_moves(sound, kind),
        "nonsense": by_station["nonsense"].mean().reindex(kind.index, fill_value=0),
    }
    table = pd.DataFrame({str(k): x.reindex(kind.index) for k, x in columns.items()})
    last = by_station.tail(LAST_READINGS).groupby("station")
    broken_until = last["date"].max()[last["nonsense"].all()].map(clock.text)
    return table.assign(service=_reasons(table, broken_until)).rename_axis("station").reset_index()


def _reasons(table: pd.DataFrame, broken_until: pd.Series) -> pd.Series:
    """Return why each sensor should be serviced, or NaN if it need not be."""
    peers = table.groupby("instrument")
    has_peers = peers["gain"].transform("count") >= FEWEST_OF_A_KIND
    is_judged = has_peers & (table["readings"] >= FEWEST_READINGS)
    gain = (table["gain"] / peers["gain"].transform("median"))[is_judged]
    scatter = (table["scatter"] / peers["scatter"].transform("median"))[is_judged]
    nonsense = table["nonsense"]
    drift = table["drift"]
    correlation = table["correlation"]
    is_aloof = has_peers & (correlation < peers["correlation"].transform("median") - ALOOF)
    causes = {
        "Its last readings, up to {}, are nonsense.": broken_until,
        "{:.0%} of its readings are nonsense.": nonsense[nonsense >= MOST_NONSENSE],
        "It reads {:.2g} times as much as its kind.": gain[np.abs(np.log(gain)) > np.log(ODD_GAIN)],
        "Its gain has moved to {:.2g} times its first.": drift[
            np.abs(np.log(drift)) > np.log(DRIFT)
        ],
        "It scatters {:.1f} times as much as its kind.": scatter[scatter > NOISY],
        "It follows the air poorly (r = {:.2f}), as if it stood indoors.": correlation[is_aloof],
    }
    sentences = pd.concat([x.map(words.format).astype(object) for words, x in causes.items()])
    return sentences.groupby(level=0).agg(" ".join).reindex(table.index).astype(object)
