"""What a station would have as its own altitude and class, at a place known only by its layers.

A model may learn on the layers and on the register alike. A cell has no entry in the register, so
it takes what the stations with such layers have on average. The map is then about that of a model
which learnt on the layers alone, and a point that gives its own values still gains by them.
"""

import numpy as np
import pandas as pd


def expected(own: pd.Series, at_stations: pd.DataFrame, at_places: pd.DataFrame) -> np.ndarray:
    """Regress the stations' `own` values on their layers, and return the fit at other places."""
    known = at_stations.assign(own=own).dropna()
    centre = known.mean()
    layers = (known - centre)[at_places.columns]
    slopes = np.linalg.lstsq(layers, known["own"] - centre["own"], rcond=None)[0]
    return centre["own"] + (at_places - centre[at_places.columns]).to_numpy() @ slopes


def class_chances(
    classes: pd.Series, at_stations: pd.DataFrame, at_places: pd.DataFrame
) -> pd.DataFrame:
    """Return each place's chance of each of the stations' `classes`, in a column for each."""
    indicators = pd.get_dummies(classes.dropna(), dtype=float)
    fits = {kind: expected(own, at_stations, at_places) for kind, own in indicators.items()}
    chances = pd.DataFrame(fits).clip(0, 1)
    return chances.div(chances.sum(axis=1), axis=0)
