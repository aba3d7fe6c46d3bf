"""The figures of a prediction."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from pmtorch.core.network import Network
from pmtorch.report.maps import SAME_SPOT_KM, SPREAD_COLOURS, draw_stations, map_panels
from pmtorch.report.page import Block, Notice, Picture, Section, unit
from pmtorch.report.readings import band, level_label
from pmtorch.report.station_names import station_names
from pmtorch.report.style import GREY, RED, panels
from pmtorch.report.surfaces import Basemap, Quantity, chance_of
from pmtorch.tasks.forecast.indices import Bands
from pmtorch.tasks.prediction import Prediction
from pmtorch.tasks.tiles.files import STORE

MOST_DAYS_MAPPED = 7
PLACES_DRAWN = 4
DAYS_BEFORE = {"day": 21, "hour": 4}
MOST_DOTS = 20_000
SCALE = "It is on the transform's scale: for the log and the power, 0.1 is about 10%."
FIELDS = {
    "lasting_field": f"Where the level always lies off what the covariates explain. {SCALE}",
    "daily_field": f"Where it does so at this time only. {SCALE}",
}
QUANTILES = {"q2.5": "2.5% quantile", "q50": "Median", "q97.5": "97.5% quantile"}
CAPTIONS = {
    "mean": "The expected level, without a reading's noise. Stations show their readings.",
    "sd": "How uncertain the level is. Dots are stations.",
    "p_exceed": "The chance that the level passes the threshold. Dots are stations.",
    "q2.5": "The lower end of the level's 95% interval. Dots are stations.",
    "q50": "The median of the level. Dots are stations.",
    "q97.5": "The upper end of the level's 95% interval. Dots are stations.",
}
DAILY_CAPTIONS = {
    name: text.replace("level", "daily mean").replace(", without a reading's noise", "")
    for name, text in CAPTIONS.items()
}


def quantities_of(
    prediction: Prediction, maps: xr.Dataset, bands: Bands | None = None
) -> list[Quantity]:
    """Return what the maps can show, the expected level first."""
    network, limit = prediction.network, prediction.threshold
    readings = network.readings.reindex(maps.indexes["date"])
    assert prediction.grid is not None
    stations = readings.reindex(columns=prediction.grid.network.stations.index).to_numpy()
    level = Quantity(
        "mean", f"Expected {network.pollutant}", unit(network), maps["mean"].to_numpy()
    )
    # A model may be of a period's mean, with which no day's readings compare.
    of_days = len(prediction.grid.network.days) > 1
    contour = (limit, f"{limit:g}{unit(network, ' ')}") if limit else None
    spread = maps["sd"].to_numpy()
    quantities = [
        level._replace(stations=stations if of_days else None, contour=contour, bands=bands),
        Quantity(
            "sd",
            f"Standard deviation of {network.pollutant}",
            unit(network),
            spread,
            colours=SPREAD_COLOURS,
        ),
    ]
    if contour:
        chance = chance_of("p_exceed", f"Chance above {contour[1]}", maps["p_exceed"].to_numpy())
        quantities.append(chance)
    for name in (name for name in FIELDS if name in maps):
        cells, title = maps[name].to_numpy(), f"The {name.replace('_', ' ')} alone"
        largest = float(np.nanmax(np.abs(cells))) or 1.0
        span = (-largest, largest)
        quantities.append(Quantity(name, title, "departure", cells, None, "RdBu_r", span))
    return quantities


def quantiles_of(network: Network, maps: xr.Dataset) -> list[Quantity]:
    """Return the maps of the level's quantiles, which Python offers and the page leaves out."""
    return [
        Quantity(name, f"{title} of {network.pollutant}", unit(network), maps[name].to_numpy())
        for name, title in QUANTILES.items()
        if name in maps
    ]


def _worst(
    prediction: Prediction, maps: xr.Dataset, count: int, how: str
) -> tuple[pd.Series, list[Block]]:
    """Return the mean level of the most polluted times, in order, and a note if there are more."""
    level = maps["mean"].mean(["x", "y"]).to_series()
    worst = level.nlargest(count).sort_index()
    step = prediction.network.step
    file = STORE if prediction.in_tiles else "maps.nc"
    which = f"{len(worst)} most polluted {step}s are" if count > 1 else f"most polluted {step} is"
    note = Notice(f"The {which} {how}; {file} has all.")
    return worst, [note] * (len(worst) < len(level))


def interactive_map(
    prediction: Prediction, maps: xr.Dataset, base: Basemap, bands: Bands | None = None
) -> Section:
    """Return the map to zoom and step through, which opens on the most polluted time."""
    from pmtorch.report.explorer import explorer, most_frames  # Bokeh is slow to import

    network = prediction.network
    count = most_frames(base, 3 + sum(name in maps for name in FIELDS))
    level, notes = _worst(prediction, maps, count, "here")
    frames = [network.clock.text(day) if network.dated else network.title for day in level.index]
    quantities = quantities_of(prediction, maps.sel(date=level.index), bands)
    return Section("Map", [*notes, explorer(base, quantities, frames, int(level.argmax()))])


def figure_name(quantity: Quantity, date: str) -> str:
    """Return the name of a map's file, such as mean_2018-01-30."""
    return "_".join(filter(None, [quantity.name, date.replace(" ", "T")[:13]]))


def map_picture(
    prediction: Prediction, base: Basemap, quantity: Quantity, frame: int, day: pd.Timestamp
) -> Picture:
    """Draw one frame of a quantity, which is that of `day`."""
    date = prediction.network.clock.text(day) if prediction.network.dated else ""
    title = ", ".join(filter(None, [quantity.title, date]))
    figure = base.figure(quantity, frame, title, compact=quantity.bands is not None)
    captions = FIELDS | (DAILY_CAPTIONS if prediction.averaged else CAPTIONS)
    return Picture(figure_name(quantity, date), figure, captions[quantity.name])


def map_sections(prediction: Prediction, maps: xr.Dataset) -> Iterator[Section]:
    assert prediction.grid is not None
    network = prediction.network
    base = Basemap(prediction.grid)
    yield interactive_map(prediction, maps, base)

    level, notes = _worst(prediction, maps, MOST_DAYS_MAPPED, "drawn")
    days = level.index
    quantities = quantities_of(prediction, maps.sel(date=days))
    for frame, day in enumerate(days):
        date = network.clock.text(day) if network.dated else ""
        pictures = [
            map_picture(prediction, base, quantity, frame, day)
            for quantity in quantities
            if frame == 0 or quantity.name != "lasting_field"
        ]
        yield Section(date or "Figures", [*(notes if frame == 0 else []), *pictures])


def time_series(prediction: Prediction, later: Network | None) -> Picture:
    rows, table, readings = prediction.rows, prediction.table, prediction.network.readings
    assert rows is not None
    happened = pd.DataFrame()
    if later is not None and later.pollutant == prediction.network.pollutant:
        happened = later.readings.reindex(rows.sites.days)
        happened = happened.mask(readings.reindex_like(happened).notna()).dropna(axis=1, how="all")
    highest = table["mean"].groupby(rows.place).mean().nlargest(PLACES_DRAWN).index
    names = station_names(prediction.network)
    figure, charts = panels(len(highest), 1, 1.8 * len(highest) + 0.7, sharex=True)
    for axes, place in zip(charts, highest, strict=True):
        name, series = rows.sites.table.index[place], table[rows.place == place].sort_values("date")
        band(axes, series)
        if name in readings:
            first = rows.sites.days[0] - pd.Timedelta(days=DAYS_BEFORE[prediction.network.step])
            known = readings[name][first : rows.sites.days[-1]]
            axes.plot(known, ".", color="#222", ms=4, label="reading")
        if name in happened:
            axes.plot(
                happened[name].dropna(), "o", color=RED, mfc="none", ms=4, label="what happened"
            )
        if prediction.threshold:
            label = f"threshold, {prediction.threshold:g}{unit(prediction.network, ' ')}"
            axes.axhline(prediction.threshold, color=GREY, lw=0.8, ls="--", label=label)
        title = (
            names.get(name, name)
            if isinstance(name, str)
            else ", ".join(f"{x:g}" for x in rows.sites.coordinates[place])
        )
        axes.set(title=title, ylabel=level_label(prediction.network), ylim=(0, None))
    # Not every place has readings, so no one panel need have every kind of line.
    keys = {
        line.get_label(): line for axes in charts for line in axes.get_legend_handles_labels()[0]
    }
    figure.legend(handles=list(keys.values()), loc="outside upper right", ncols=len(keys))
    what = "the daily mean" if prediction.averaged else "a new reading"
    caption = f"The highest places: median and 95% interval of {what}. Dots are readings."
    if rows.sites.table.index[highest].isin(happened.columns).any():
        caption += " Rings are what happened: readings after data.end, which the model never saw."
    if prediction.threshold:
        caption += " The dashed line is the threshold, and p_exceed is the chance of passing it."
    return Picture("series", figure, caption)


def dots(prediction: Prediction) -> Picture:
    rows, network = prediction.rows, prediction.network
    assert rows is not None
    shown = np.arange(0, len(rows.place), len(rows.place) // MOST_DOTS + 1)
    km = network.plane.to_km(rows.sites.coordinates[rows.place[shown]])
    figure, (axes,) = map_panels(network)
    small = {"s": 8, "linewidths": 0} if len(km) > 500 else {}
    means = prediction.table["mean"].to_numpy()[shown]
    draw_stations(axes, network, means, f"mean{unit(network, ', ')}", km=km, **small)
    date = network.clock.text(rows.sites.days[0]) if network.dated else ""
    axes.set_title(", ".join(filter(None, [f"Expected {network.pollutant}", date])))
    caption = "The expected reading at each point."
    # A station's dot would hide the colour of a point at the same spot.
    is_apart = KDTree(km).query(network.km)[0] > SAME_SPOT_KM
    if is_apart.any():
        draw_stations(axes, network, km=network.km[is_apart])
        caption += " Black dots are stations."
    return Picture("points", figure, caption)
