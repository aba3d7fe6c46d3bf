"""From a formula to columns of covariates, at stations or at any other places."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError

from pmtorch.core.clock import LENGTHS
from pmtorch.core.derived import DERIVED, at_stations, covariate_layer, is_derived
from pmtorch.core.errors import InputError, some, suggest
from pmtorch.core.network import AREAS, TYPES, Network, Sites
from pmtorch.core.weather import with_weather_filled
from pmtorch.parts.base import Draws, Findings
from pmtorch.parts.formula import parse
from pmtorch.parts.terms import CoefficientPrior, Term, require_values

# Each area and type can stand in a formula by its own name, as 0 or 1.
INDICATORS = dict.fromkeys(AREAS, "area") | dict.fromkeys(TYPES, "type")
WEEKDAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
CALENDAR = {
    "weekday": lambda days: WEEKDAYS[days.day_of_week],
    "saturday": lambda days: (days.day_of_week == 5).astype(float),
    "sunday": lambda days: (days.day_of_week == 6).astype(float),
    "weekend": lambda days: (days.day_of_week >= 5).astype(float),
    "month": lambda days: days.month.to_numpy(float),
    "years": lambda days: (
        ((days - pd.Timestamp("2000-01-01")) / LENGTHS["day"]).to_numpy() / 365.25
    ),
}
FIRST_LEVELS = (*AREAS, *TYPES, *WEEKDAYS)

# In config: a formula, a list of its terms, or "auto".
Written = str | list[str]


def chance_column(kind: str) -> str:
    """Name the column that holds a place's chance of being of a class, where that is unknown."""
    return f"chance of {kind}"


def varying(network: Network, names: Sequence[str]) -> list[str]:
    """Those of the station covariates `names` that are known everywhere and not all the same."""

    def varies(name: str) -> bool:
        column = network.stations.get(INDICATORS.get(name, name))
        if is_derived(network, name) and (values := at_stations(network, name)) is not None:
            column = pd.Series(values)
        if column is None or column.isna().any():
            return False
        return (column == name if name in INDICATORS else column).nunique() > 1

    return [name for name in names if varies(name)]


@dataclass
class Covariates(Term):
    """Linear effects of the covariates in a formula, without an intercept.

    Every column that is not 0-or-1 is standardised by its mean and sd at the fitted stations. Its
    coefficient, `beta[<column>]`, is therefore the effect of one standard deviation.

    Args:
        formula: A formula, or a list of its terms. It may name columns of the stations, layers,
            weather variables, an area or type such as `rural` or `traffic`, and `weekday`,
            `saturday`, `sunday`, `weekend`, `month` or `years`. It may use arithmetic and the
            functions `lag`, `past`, `log`, `log1p`, `sqrt`, `C` and `I`.
        prior: The prior of each coefficient. The default is normal around zero, with an sd of 2.5 s
            for one sd of its column, where s is the sd of the response.

    Example:
        ```python
        terms = parts.Covariates("altitude + traffic + lag(log1p(rain), 1)")
        ```
    """

    formula: Written
    prior: CoefficientPrior = None
    reader = "model.covariates"  # what errors call it

    @property
    def text(self) -> str:
        return self.formula if isinstance(self.formula, str) else " + ".join(self.formula)

    def learn(self, network: Network) -> None:
        self._parsed = parse(self.text)
        plain = {own: name for name, own in network.column_names.items()}
        self._sources = {v: _source(v, plain, network, self.reader) for v in self._parsed.variables}
        kinds = self._sources.values()
        self.weather = tuple(dict.fromkeys(name for kind, name in kinds if kind == "weather"))
        self.variables = tuple(dict.fromkeys(name for kind, name in kinds if kind != "calendar"))
        self.longest_lag = self._parsed.longest_lag
        self.positive = [self._sources[variable][1] for variable in self._parsed.positive]
        self.daily = any(kind in ("weather", "calendar") for kind, _ in kinds)
        lasting = (name for kind, name in kinds if kind == "station")
        self._layers = {name: covariate_layer(network, name) for name in lasting}
        self._crs = network.crs
        self._clock = network.clock
        self._levels: dict[str, list] = {}
        self._known_indicators = {
            name: set(network.stations[name].dropna()) | set(AREAS if name == "area" else TYPES)
            for kind, name in kinds
            if kind == "indicator"
        }
        self._spec = ModelSpec(formula=self._parsed.formula, na_action="ignore", output="numpy")
        self._cache: WeakKeyDictionary[Sites, np.ndarray] = WeakKeyDictionary()

        sites, self._filled = with_weather_filled(network, self.weather)
        raw = self._raw(sites, learn=True)
        self.names = [_plain_name(name) for name in self._spec.column_names[1:]]
        require_values(raw, self.names, network)
        self._centre, self._scale = _standardisation(raw, self.names, self.reader)
        self.binary = ((self._centre == 0) & (self._scale == 1)).tolist()

    def findings(self, typical: Draws) -> Findings:
        notes = []
        if self._filled:
            notes.append(
                f"{self._filled:,} missing weather values were filled from the other stations "
                "on the same day, or else from the days on either side."
            )
        if self.longest_lag:
            notes.append("Lags that reach back before the first day take the first day's value.")
        return Findings(notes=notes)

    def columns(self, sites: Sites) -> np.ndarray:
        """A place that lacks a covariate is an error; a day, NaN."""
        if not self.names:
            return np.ones((1, 1, 0))
        if sites not in self._cache:
            self._cache[sites] = (self._raw(sites) - self._centre) / self._scale
        return self._cache[sites]

    def _raw(self, sites: Sites, learn: bool = False) -> np.ndarray:
        """[days, places, columns], with one day for all if nothing changes by day."""
        places, lead = len(sites.table), self._parsed.longest_lag
        days = sites.days if self.daily else sites.days[:1]
        days = self._clock.span(days[0] - lead * self._clock.length, days[-1])
        frame = pd.DataFrame(index=range(len(days) * places))
        for variable in self._sources:
            values = np.broadcast_to(self._values(variable, sites, days), (len(days), places))
            frame[variable] = self._levelled(variable, values.ravel(), learn)

        def lag(values: pd.Series, by: int = 1) -> pd.Series:
            return values.shift(by * places)

        def past(values: pd.Series, over: int = 1) -> pd.Series:
            """The mean of so many steps before."""
            table = pd.DataFrame(values.to_numpy().reshape(-1, places))
            return pd.Series(table.rolling(over).mean().shift().to_numpy().ravel())

        context = {"lag": lag, "past": past, "log1p": np.log1p, "sqrt": np.sqrt}
        try:
            with np.errstate(all="ignore"):
                matrix = self._spec.get_model_matrix(frame, context=context)
        except FormulaicError as error:
            raise InputError(f"{self.reader}={self.text} fails: {error}") from None
        if learn:
            self._spec = matrix.model_spec
        columns = np.asarray(matrix, float).reshape(len(days), places, -1)[lead:, :, 1:]
        return np.where(np.isfinite(columns), columns, np.nan)

    def _values(self, variable: str, sites: Sites, days: pd.DatetimeIndex) -> np.ndarray:
        kind, name = self._sources[variable]
        if kind == "calendar":
            return CALENDAR[name](self._clock.local(days))[:, None]
        if kind == "weather" and name in sites.weather:
            table = sites.weather[name]
            return table.reindex(days.where(days >= table.index[0], table.index[0])).to_numpy()
        column = None if kind == "weather" else sites.table.get(name)
        if column is None and (layer := self._layers.get(name)) is not None:
            column = pd.Series(layer.at(sites.coordinates, self._crs), sites.table.index)
        if column is None or column.isna().any():
            where = "" if column is None else f" for {some(column.index[column.isna()])}"
            raise InputError(
                f"The covariate {name} is missing{where}. Give it in a column named {name}, "
                f"or fit without it in {self.reader}."
            )
        if kind == "station":
            return column.to_numpy()
        _check_levels(name, column.unique(), sorted(self._known_indicators[name]))
        indicator = (column == variable).astype(float)
        return sites.table.get(chance_column(variable), indicator).fillna(indicator).to_numpy()

    def _levelled(self, variable: str, values: np.ndarray, learn: bool) -> object:
        if learn and (values.dtype.kind not in "fiub" or variable in self._parsed.factors):
            seen = set(pd.unique(values).tolist())
            first = [level for level in FIRST_LEVELS if level in seen]
            self._levels[variable] = first + sorted(seen - set(first))
        if variable in self._levels:
            _check_levels(variable, pd.unique(values), self._levels[variable])
            return pd.Categorical(values, self._levels[variable])
        try:
            return values.astype(float)
        except ValueError as error:
            raise InputError(f"The covariate {variable} must be a number: {error}.") from None


@dataclass
class Regional(Term):
    """Linear effects of covariates that are averaged over all the stations on each day.

    A windy day across a region does not act as one windier station does. Beside `Covariates` of the
    same formula, this term lets the two effects differ. Its coefficients are reported as
    `beta[regional <column>]`.

    Args:
        formula: A formula or a list of its terms, as for `Covariates`. Only the columns that vary
            both by day and by station are used. Each is standardised before it is averaged.
        prior: The prior of each coefficient. The default is normal around zero, with an sd of 2.5 s
            for one sd of its column, where s is the sd of the response.
    """

    formula: Written
    prior: CoefficientPrior = None

    def learn(self, network: Network) -> None:
        self.local = Covariates(self.formula)
        self.local.learn(network)
        columns = self._at_stations(network)
        by_day, by_station = (np.nan_to_num(np.ptp(columns, axis)).any(0) for axis in (0, 1))
        self.kept = np.flatnonzero(by_day & by_station).tolist()
        self.names = [f"regional {self.local.names[column]}" for column in self.kept]
        self.variables, self.longest_lag = self.local.variables, self.local.longest_lag
        self.positive = self.local.positive
        self.network, self.means = network, self._means(columns, network)

    def _at_stations(self, network: Network) -> np.ndarray:
        return self.local.columns(with_weather_filled(network, self.local.weather)[0])

    def _means(self, columns: np.ndarray, network: Network) -> pd.DataFrame:
        means = np.ma.masked_invalid(columns[..., self.kept]).mean(1).filled(np.nan)
        return pd.DataFrame(
            np.broadcast_to(means, (len(network.days), len(self.kept))), network.days
        )

    def given(self, network: Network) -> Self:
        other = copy.copy(self)
        if network is not self.network:
            other.network, other.means = network, self._means(self._at_stations(network), network)
        return other

    def columns(self, sites: Sites) -> np.ndarray:
        return self.means.reindex(sites.days).to_numpy()[:, None]


def _source(variable: str, plain: dict[str, str], network: Network, reader: str) -> tuple[str, str]:
    """Where a formula's variable comes from, and its name there."""
    for name in (variable, plain.get(variable, variable)):
        if name in network.weather:
            return "weather", name
        if name in network.stations or name in network.layers:
            return "station", name
        if name in DERIVED and covariate_layer(network, name) is not None:
            return "station", name
    if INDICATORS.get(variable) in network.stations:
        return "indicator", INDICATORS[variable]
    if variable in CALENDAR:
        return "calendar", variable
    indicators = [name for name, column in INDICATORS.items() if column in network.stations]
    choices = [*network.stations, *network.weather, *indicators, *CALENDAR]
    raise InputError(
        f"{reader} names {variable}, which {network.name} lacks. " + suggest(variable, choices)
    )


def _check_levels(name: str, given: Sequence | np.ndarray, known: list) -> None:
    unseen = [level for level in given if level not in known]
    if unseen:
        raise InputError(
            f"The covariate {name} has the level {some(unseen)}, which the fit never saw. "
            f"Use one of: {some(known, 12)}."
        )


def _plain_name(name: str) -> str:
    """type[T.traffic] as type=traffic, so that it nests in beta[...]."""
    return name.replace("[T.", "=").replace("[", "=").replace("]", "")


def _standardisation(
    raw: np.ndarray, names: Sequence[str], reader: str
) -> tuple[np.ndarray, np.ndarray]:
    centre, scale = np.zeros(len(names)), np.ones(len(names))
    for number, name in enumerate(names):
        column = raw[..., number]
        # A lasting covariate counts once for each station.
        values = column[0] if (column == column[0]).all() else column[np.isfinite(column)]
        if values.min() == values.max():
            raise InputError(
                f"The covariate {name} is {values.min():g} everywhere, so its effect cannot be "
                f"told from the intercept. Take it out of {reader}."
            )
        if not np.isin(values, (0, 1)).all():
            centre[number], scale[number] = values.mean(), values.std(ddof=1)
    return centre, scale
