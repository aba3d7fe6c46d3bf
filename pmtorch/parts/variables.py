"""Single covariates, and columns that sort the stations into groups, as parts read them."""

import re

import numpy as np
import pandas as pd

from pmtorch.core.errors import InputError, some, suggest
from pmtorch.core.network import Network, Sites
from pmtorch.parts.covariates import INDICATORS, Covariates


def identifier(text: str) -> str:
    """Return a formula as the start of a parameter's name: log1p(wind) as log1p_wind."""
    return re.sub(r"\W+", "_", text).strip("_")


class Variable(Covariates):
    """A formula of one numeric column, which the part called `reader` reads."""

    def __init__(self, formula: str, reader: str) -> None:
        if not isinstance(formula, str):
            raise InputError(f"{reader} was given {formula!r}. Give the name of a covariate.")
        super().__init__(formula)
        self.reader = reader

    def learn(self, network: Network) -> None:
        super().learn(network)
        if len(self.names) != 1 or self._levels:
            raise InputError(
                f"{self.reader} takes one numeric covariate, and {self.text} gives "
                f"{some(self.names) or 'none'}. Name a column of numbers, or a class such as "
                "traffic. For a column of labels, use GroupEffect."
            )
        self.centre = float(self._centre[0])

    def standardised(self, sites: Sites) -> np.ndarray:
        """Return its values [days or 1, places], as `Covariates` scales them."""
        return self.columns(sites)[..., 0]

    def as_measured(self, sites: Sites) -> np.ndarray:
        """Return its values [days or 1, places] in its own unit."""
        return self._raw(sites)[..., 0]

    def unscaled(self, standardised: np.ndarray) -> np.ndarray:
        return self._centre[0] + self._scale[0] * standardised


class Grouping:
    """A column that every station has a value in. Its `levels` are the values, in order."""

    def __init__(self, column: str, network: Network, reader: str) -> None:
        plain = {own: name for name, own in network.column_names.items()}
        self.column = column if column in network.stations else plain.get(column, column)
        if self.column not in network.stations:
            raise InputError(
                f"{reader} names {column}, which is no column of the stations. "
                + suggest(str(column), network.stations.columns)
                + f" If the stations' file has it, keep it with data.covariates=[{column}]."
            )
        labels = network.stations[self.column]
        if labels.isna().any():
            raise InputError(
                f"{reader} needs {column} at every station, and it is missing for "
                f"{some(labels.index[labels.isna()])}. Give those a label, such as unknown."
            )
        self.levels = pd.Index(sorted(labels.unique(), key=_in_order))
        if len(self.levels) < 2:
            raise InputError(
                f"{reader} has one group, as {column} is {self.levels[0]} at every station. "
                "Leave it out."
            )
        # Maps know a cell's area and type. Of any other column they know nothing.
        self.variables = [self.column] if self.column in INDICATORS.values() else []

    def labels(self, table: pd.DataFrame) -> pd.Series:
        """Return each place's label, or NaN where it has none."""
        return table[self.column] if self.column in table else pd.Series(np.nan, table.index)

    def numbers(self, table: pd.DataFrame) -> np.ndarray:
        """Return each place's number among the levels, or −1 for another label or none."""
        return self.levels.get_indexer(self.labels(table))


def _in_order(label: object) -> tuple[bool, object]:
    return isinstance(label, str), label
