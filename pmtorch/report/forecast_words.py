"""A forecast in plain words and small tables."""

from collections.abc import Callable

import pandas as pd

from pmtorch.core.errors import counted, some
from pmtorch.core.network import WHOLE, Network
from pmtorch.report import amounts
from pmtorch.report.page import Headline, Noted, Table
from pmtorch.tasks.exploration import NO_ZONE
from pmtorch.tasks.forecast.outlook import Outlook
from pmtorch.tasks.forecast.zones import AREA, POINTS, RESIDENTS, STATIONS
from pmtorch.tasks.prediction import Prediction

ZONES_NAMED = 3
MOST_ZONES_IN_VIEW = 30
AVERAGED_OVER = {
    RESIDENTS: "where people live",
    AREA: "over the map",
    STATIONS: "at the stations",
    POINTS: "at the points",
}
CHANCE_AT = {
    RESIDENTS: "the home of a resident",
    AREA: "a place",
    STATIONS: "a station",
    POINTS: "a point",
}


def chance(share: float) -> str:
    """Return a chance in whole percent, which never claims certainty."""
    if share < 0.01:
        return "under 1%"
    return "over 99%" if share > 0.99 else f"{share:.0%}"


def day_name(day: pd.Timestamp) -> str:
    """Return a name such as "Saturday 1 February"."""
    return f"{day:%A} {day.day} {day:%B}"


def _level(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


class Words:
    """The sentences and tables of one forecast. Of hours, each day has its zones' worst."""

    def __init__(self, prediction: Prediction, outlook: Outlook) -> None:
        assert prediction.request is not None
        self.outlook = outlook
        self.bands = outlook.bands
        self.threshold = prediction.threshold
        self.model = prediction.request.model
        self.hourly = prediction.request.clock.hourly
        self.network: Network = prediction.grid.network if prediction.grid else self.model.network
        self._in = "at" if prediction.request.at_points else "in"
        rows = outlook.zones.assign(day=outlook.zones["date"].dt.normalize())
        worst = rows["mean"].fillna(0).groupby([rows["zone"], rows["day"]], sort=False).idxmax()
        self.rows = rows.loc[worst]
        self.hours = rows[rows["zone"] == WHOLE].groupby("day")["date"].agg(["min", "max", "size"])
        self.days = pd.DatetimeIndex(self.hours.index)

    def headline(self, day: pd.Timestamp) -> Headline:
        """Return the day's band, where it is worse, and who may be above the limit."""
        rows = self.rows[self.rows["day"] == day]
        whole = rows.iloc[0]
        name = day_name(day)
        first, last, count = self.hours.loc[day]
        if self.hourly and count < self.network.clock.per_day:
            name += f", {first:%H}:00 to {last:%H}:59"
        if pd.isna(whole["mean"]):
            return Headline(f"{name}.", "The stations cannot support any of the map.")
        zones = rows[~rows["zone"].isin([WHOLE, NO_ZONE])].dropna(subset="mean")
        zones = zones.sort_values("mean", ascending=False)
        when = f"At its worst, at {whole['date']:%H:%M}, about" if self.hourly else "About"
        average = (
            f"{when} {_level(whole['mean'])} µg/m³ on average {AVERAGED_OVER[whole['basis']]}."
        )
        rest = " ".join(
            filter(None, [average, self._worse(whole, zones), self._above(whole, zones)])
        )
        if self.bands is None:
            return Headline(f"{name}.", rest)
        return Headline(f"{name}: {whole['band']}.", rest, self.bands.colour(whole["band"]))

    def _worse(self, whole: pd.Series, zones: pd.DataFrame) -> str:
        """Say which zones are in a worse band than the whole, and how bad the worst place is."""
        sentences = []
        worst = whole["band"]
        if self.bands and len(zones) and zones["band"].iloc[0] != worst:
            worse = zones[(zones["mean"] > whole["mean"]) & (zones["band"] != worst)]
            for band, own in worse.groupby("band", sort=False):
                names = some(own["zone"], ZONES_NAMED)
                sentences.append(f"{band[:1].upper()}{band[1:]} {self._in} {names}.")
            worst = zones["band"].iloc[0]
        elif len(zones) > 1:
            sentences.append(f"Highest {self._in} {zones['zone'].iloc[0]}.")
        if self.bands is None:
            sentences.append(f"The highest expected level is {_level(whole['highest'])}.")
        elif self.bands.names.index(whole["highest_band"]) > self.bands.names.index(worst):
            sentences.append(f"In places {whole['highest_band']}.")
        return " ".join(sentences)

    def _above(self, whole: pd.Series, zones: pd.DataFrame) -> str:
        if pd.isna(whole["p_exceed"]):
            return ""
        limit = f"{self.threshold:g} µg/m³"
        limit = f"the limit of {limit}" if self.outlook.standard else limit
        text = f"The chance of passing {limit} averages {chance(whole['p_exceed'])}"
        if len(zones) > 1 and chance(zones["p_exceed"].max()) != chance(whole["p_exceed"]):
            top = zones.loc[zones["p_exceed"].idxmax()]
            text += f", and {chance(top['p_exceed'])} {self._in} {top['zone']}"
        if concerned := self._concerned(whole):
            text += f". It is over 50% {'for' if whole['basis'] == RESIDENTS else 'at'} {concerned}"
        return f"{text}."

    def _concerned(self, row: pd.Series) -> str:
        """Return those for whom passing the limit is more likely than not, or nothing."""
        if row["residents_likely_above"] > 0:
            rounding = amounts.residents_rounding(self.network)
            count = rounding.counted(row["residents_likely_above"], "resident")
            is_rough = amounts.has_rough_residents(self.network) and count[0].isdigit()
            return f"roughly {count}" if is_rough else count
        if row["places_likely_above"] > 0:
            noun = row["basis"].removesuffix("s")
            return f"{row['places_likely_above']:,.0f} of {counted(row['places'], noun)}"
        return ""

    def basis(self, fitted: Network) -> str:
        """Say what the forecast starts from, and what its bands and its limit are."""
        origin = self.outlook.origin
        when = f"{day_name(origin)} {origin.year}"
        if self.network.clock.hourly:
            when = f"{origin:%H:%M} on {when}"
        readings = self.model.whole_network.readings
        text = (
            f"From readings up to {when}, when {readings.loc[origin].count():,} of "
            f"{counted(readings.shape[1], 'station')} reported."
        )
        if new := len(readings.columns.difference(fitted.stations.index)):
            text += f" The network has {counted(new, 'new station')} since the fit."
        if self.outlook.standard:
            text += (
                f" The limit is a daily mean of {self.threshold:g} µg/m³ ({self.outlook.standard})."
            )
        if self.bands:
            text += f" The bands are those of the {self.bands.label}"
            text += f", {mismatch}." if (mismatch := self._mismatch()) else "."
        return text

    def _mismatch(self) -> str:
        assert self.bands is not None
        if self.hourly == (self.bands.period == "hour"):
            return ""
        if self.hourly:
            return "made for daily means and applied here to hours, which run higher and lower"
        return "made for hours and applied here to daily means, so some hours will be worse"

    def zone_table(self, days: pd.DatetimeIndex) -> Table:
        """Return each zone's band, level and chance, and those concerned."""
        return self._by_day(self.rows, days, self._cell, self._caption())

    def residents_table(self, days: pd.DatetimeIndex) -> Table | None:
        """Return how many of each zone's residents are expected to be above the limit."""
        rows = self.rows[self.rows["basis"] == RESIDENTS]
        if rows["residents_expected_above"].isna().all():
            return None
        rounding = amounts.residents_rounding(self.network)

        def cell(row: pd.Series) -> Noted:
            expected = row["residents_expected_above"]
            return Noted("–" if pd.isna(expected) else rounding.text(expected))

        caption = (
            f"The {amounts.residents_heading(self.network)}, times their chance of passing "
            f"{self.threshold:g} µg/m³. It is an average over what may happen. Places go together, "
            "so on the day it may well be nobody, or most of a zone."
        )
        return self._by_day(rows, days, cell, caption)

    def _by_day(
        self,
        rows: pd.DataFrame,
        days: pd.DatetimeIndex,
        cell: Callable[[pd.Series], Noted],
        caption: str,
    ) -> Table:
        """Return a row for each zone and a column for each of `days`, the worst zones first."""
        rows = rows[rows["day"].isin(days)]
        order = rows.groupby("zone", sort=False)["mean"].mean().drop(WHOLE)
        lines = []
        for zone in (WHOLE, *order.sort_values(ascending=False).index):
            own = rows[rows["zone"] == zone]
            line = {"zone": self._zone_cell(own.iloc[0])}
            for _, row in own.iterrows():
                line[f"{row['day']:%a} {row['day'].day} {row['day']:%b}"] = cell(row)
            lines.append(line)
        return Table(pd.DataFrame(lines), caption, whole=len(lines) <= MOST_ZONES_IN_VIEW)

    def _zone_cell(self, row: pd.Series) -> Noted:
        name = "All" if row["zone"] == WHOLE else row["zone"]
        if pd.notna(row["places"]):
            return Noted(name, counted(row["places"], row["basis"].removesuffix("s")))
        if pd.isna(row["residents"]):
            return Noted(name)
        note = amounts.residents_rounding(self.network).text(row["residents"])
        left_out = amounts.share_left_out(row["residents"], row["residents_left_out"])
        return Noted(name, note + left_out)

    def _cell(self, row: pd.Series) -> Noted:
        if pd.isna(row["mean"]):
            return Noted("–", "no residents" if row["residents"] == 0 else "not supported")
        level = f"{_level(row['mean'])} µg/m³"
        lines = [level] if self.bands else []
        if self.hourly:
            lines.append(f"at {row['date']:%H:%M}")
        if pd.notna(row["p_exceed"]):
            lines.append(f"{chance(row['p_exceed'])} chance")
        if concerned := self._concerned(row):
            lines.append(concerned.removeprefix("roughly "))
        if self.bands is None:
            return Noted(level, "\n".join(lines))
        return Noted(row["band"], "\n".join(lines), colour=self.bands.colour(row["band"]))

    def _caption(self) -> str:
        bases = list(self.rows["basis"].unique())
        basis = bases[-1]
        text = f"The level is the zone's expected average {AVERAGED_OVER[basis]}"
        text += ", in the day's worst hour." if self.hourly else "."
        if self.rows["p_exceed"].notna().any():
            text += (
                f" The chance is that of passing {self.threshold:g} µg/m³ at {CHANCE_AT[basis]} "
                "picked at random; that it is passed somewhere in the zone is likelier."
            )
            if basis != AREA:
                text += f" A last line counts any {basis} for which it is over 50%."
        if len(bases) > 1:
            text += f" The first row is of the map: its average is {AVERAGED_OVER[bases[0]]}."
        if RESIDENTS in bases:
            text += " Under a zone's name are its residents."
            if amounts.has_rough_residents(self.network):
                text += " They are rough, from a list of towns."
        return f"{text} zones.csv has these figures and more."

    def skill(self) -> str:
        """Say how the forecast has lately done, and what it cannot know."""
        sentences = []
        if (skill := self.outlook.skill) is not None:
            days = counted(len(skill.times) / self.network.clock.per_day, "day")
            if len(self.network.clock.span(skill.times[0], skill.times[-1])) > len(skill.times):
                days += " with readings"
            first = skill.table.iloc[0]
            last = skill.table.iloc[-1]
            step = self.network.step
            where = "in an hour at a station" if self.network.clock.hourly else "at a station"
            sentences.append(
                f"Over the last {days}, the forecast {counted(first['ahead'], step)} ahead was off "
                f"by about {first['rmse']:,.1f} µg/m³ {where}, and repeating the last reading by "
                f"{first['persistence_rmse']:,.1f}."
            )
            if len(skill.table) > 1:
                sentences.append(
                    f"At {counted(last['ahead'], step)}, it was {last['rmse']:,.1f} against "
                    f"{last['persistence_rmse']:,.1f}."
                )
        if not self.model.traits.maps_days:
            sentences.append(
                "The model has no daily field, so it does not follow the region's newest readings "
                "as model=spacetime does."
            )
        if self.model.needs.weather:
            sentences.append("The weather that was given for the days ahead is taken as certain.")
        else:
            sentences.append(
                "The model knows no weather, so it cannot foresee an episode, nor the end of one."
            )
        return " ".join(sentences)

    def skill_table(self) -> Table | None:
        """Return the recent scores by steps ahead, with the conditions that they were found in."""
        if (skill := self.outlook.skill) is None:
            return None
        scores = skill.table
        step = self.network.step
        table = pd.DataFrame(
            {
                f"{step}s ahead": scores["ahead"],
                "error, µg/m³": scores["rmse"],
                "error of persistence": scores["persistence_rmse"],
                "within the 95% interval": scores["coverage"].map("{:.0%}".format),
            }
        )
        first, last = map(self.network.clock.text, skill.times[[0, -1]])
        caption = (
            f"Forecasts of {counted(scores['n'].max(), 'reading')} from {first} to {last}, each "
            "made from the readings up to its origin. Persistence repeats a station's last "
            "reading. The error is the root mean square."
        )
        if "exceedances" in scores and scores["exceedances"].any():
            for prefix, name in (("", "exceedances foreseen"), ("persistence_", "by persistence")):
                counts = scores[[f"{prefix}foreseen", "exceedances", f"{prefix}false_alarms"]]
                table[name] = [
                    Noted(f"{foreseen:,} of {passed:,}", counted(false, "false alarm"))
                    for foreseen, passed, false in counts.to_numpy()
                ]
            caption += " An exceedance counts as foreseen if its chance was over 50%."
        return Table(table, f"{caption} As in skill.csv.")

    def skill_conditions(self) -> str:
        """Say whether the times that were scored were in the fit, and which weather they had."""
        if (skill := self.outlook.skill) is None:
            return ""
        steps = f"{self.network.step}s"
        if not skill.in_fit:
            text = f"None of these {steps} was in the fit."
        else:
            count = "All" if skill.in_fit == len(skill.times) else f"{skill.in_fit:,}"
            text = f"{count} of these {steps} {'was' if count == '1' else 'were'} in the fit"
            text += ", which flatters the scores a little."
        if self.model.needs.weather:
            return (
                f"{text} They use the weather that the run and its update give for those {steps}. "
                "If that was recorded, it is a perfect weather forecast, and real ones do worse."
            )
        return f"{text} No weather was used, recorded or forecast."

    def index_table(self) -> Table | None:
        """Return the bands with their colours and levels."""
        if (bands := self.bands) is None:
            return None
        names = [Noted(name, colour=bands.colour(name)) for name in bands.names]
        table = pd.DataFrame({"band": names, f"{self.network.pollutant}, µg/m³": bands.ranges})
        source = f": {bands.source}" if bands.source else ""
        return Table(
            table,
            f"{bands.label}{source}. A band is that of the expected {self.network.pollutant} "
            "alone, and another pollutant may be worse.",
        )
