"""The sections of a fit's page on its low-cost sensors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from pmtorch.core.errors import counted
from pmtorch.core.network import Network
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.page import Block, Facts, Notice, Picture, Section, Table, cell, count_fact
from pmtorch.report.readings import STEPS_SHOWN, band
from pmtorch.report.station_names import station_names
from pmtorch.report.style import COLOURS, GREY, RED, interval_rows, panels
from pmtorch.tasks.runs.run import Run

MOST_GAINS_DRAWN = 40
MOST_ROWS = 200
HEADINGS = {
    "gain_q2.5": "from",
    "gain_q97.5": "to",
    "n": "readings",
    "rmse": "RMSE",
    "crps": "CRPS",
    "log_rmse": "log RMSE",
}
CALIBRATION = ["station", "instrument", "readings", "gain", "gain_q2.5", "gain_q97.5", "scatter"]


def sections(run: Run) -> Iterator[Section]:
    tables = run.tables
    sensors = tables["sensors"]
    network = run.model.whole_network
    yield Section("What the sensors add", _added(network, sensors, tables.get("sensors_added")))
    caption = (
        "A gain of 1.5 reads half as much again as a reference would there; from and to are its "
        "95% interval. Scatter is the sd of the log around that. sensors.csv has more."
    )
    each = Table(sensors[CALIBRATION].rename(columns=HEADINGS), caption)
    yield Section(
        "The sensors' calibration", [_curves(tables["calibration"]), _gains(sensors), each]
    )
    yield Section("Sensors to be serviced", _service(sensors, tables.get("spells")))
    yield Section("Corrected series", [_series(network, tables["corrected"], sensors)])


def _added(network: Network, sensors: pd.DataFrame, added: pd.DataFrame | None) -> list[Block]:
    narrowed = 1 - (sensors["sd"] / sensors["sd_without_sensors"]).median()
    facts = count_fact(len(sensors), "sensor")
    facts["less uncertain, where one stands"] = f"{narrowed:z.0%}"
    blocks: list[Block] = []
    if added is not None:
        with_them, without = added["rmse"]
        facts["RMSE at references left out, µg/m³"] = cell(with_them)
        facts["the same without sensors"] = cell(without)
        caption = (
            "The references were left out in turn, in the run of days with the most readings. The "
            "second row is of a separate fit. pmtorch validate scores the whole period."
        )
        blocks.append(Table(added.rename(columns=HEADINGS), caption))
    return [Facts(facts), _maps(network, sensors), *blocks]


def _maps(network: Network, sensors: pd.DataFrame) -> Picture:
    is_sensor = network.stations.index.isin(sensors["station"])
    means = sensors.set_index("station").loc[network.stations.index[is_sensor]]
    columns = {"References alone": "mean_without_sensors", "With the sensors": "mean"}
    low, high = np.nanquantile(means[list(columns.values())], [0.01, 0.99])
    figure, maps = map_panels(network, 2)
    dots = {"km": network.km[is_sensor], "vmin": low, "vmax": high, "linewidths": 0.2}
    dots["s"] = np.clip(4000 / len(means), 5, 70)
    for axes, (title, column) in zip(maps, columns.items(), strict=True):
        label = "mean, µg/m³" if axes is maps[-1] else None
        draw_stations(axes, network, means[column], label, **dots)
        x, y = network.km[~is_sensor].T
        axes.scatter(x, y, s=22, c="#222", marker="^", lw=0.4, ec="white", zorder=4)
        axes.set_title(title)
    caption = "The mean level at each sensor's place. Triangles are references."
    return Picture("sensors_added", figure, caption)


def _curves(curves: pd.DataFrame) -> Picture:
    kinds = curves.groupby("instrument")
    columns = min(len(kinds), 2)
    rows = -(-len(kinds) // columns)
    figure, charts = panels(rows, columns, 3.4 * rows)
    for axes in charts[len(kinds) :]:
        axes.remove()
    for axes, (kind, own) in zip(charts, kinds, strict=False):
        by_humidity = own.groupby("humidity", dropna=False)
        for (_, curve), colour in zip(by_humidity, COLOURS, strict=False):
            humidity = curve["humidity"].iloc[0]
            label = "calibrated" if np.isnan(humidity) else f"at a humidity of {humidity:.3g}"
            low, high = curve["q2.5"], curve["q97.5"]
            axes.fill_between(curve["reading"], low, high, color=colour, alpha=0.15, lw=0)
            axes.plot(curve["reading"], curve["q50"], color=colour, label=label)
        ends = own["reading"].agg(["min", "max"])
        axes.plot(ends, ends, color=GREY, ls="--", lw=0.8, label="as read")
        axes.set(title=kind, xscale="log", yscale="log")
        axes.set(xlabel="a typical sensor reads, µg/m³", ylabel="a reference reads, µg/m³")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.legend()
    caption = "Each kind's calibration. The band holds 95% of what references would read."
    return Picture("calibration_curves", figure, caption)


def _gains(sensors: pd.DataFrame) -> Picture:
    names = {"gain": "q50", "gain_q2.5": "q2.5", "gain_q97.5": "q97.5"}
    rows = sensors.set_index("station").rename(columns=names).dropna(subset="q50")
    if len(rows) <= MOST_GAINS_DRAWN:
        figure, (axes,) = panels(height=0.2 * len(rows) + 0.9)
        interval_rows(axes, rows.sort_values("q50", ascending=False))
        caption = "Each sensor's gain, with its 95% interval."
    else:
        figure, (axes,) = panels(height=2.6)
        kinds = rows.groupby("instrument")["q50"]
        axes.hist([own for _, own in kinds], 40, stacked=True, label=list(kinds.groups))
        axes.set_ylabel("sensors")
        axes.legend()
        caption = "The sensors' gains."
    axes.axvline(1, color=GREY, lw=0.8)
    axes.set_xlabel("what it reads, over what a reference would read there")
    return Picture("sensor_gains", figure, caption)


def _service(sensors: pd.DataFrame, spells: pd.DataFrame | None) -> list[Block]:
    due = sensors.dropna(subset="service").sort_values("nonsense", ascending=False)
    blocks: list[Block] = [Notice("No sensor needs service.", "good")]
    if len(due):
        table = due[["station", "instrument", "service"]].rename(columns={"service": "why"})
        blocks = [Table(table, f"{counted(len(due), 'sensor')} of {len(sensors):,}.")]
    if spells is not None:
        caption = (
            "Spells of nonsense, which the fit left out, with the median in µg/m³ of what was read "
            "and of what was expected. The longest come first, and spells.csv has all "
            f"{len(spells):,}. A fire that fewer than three stations saw would be among them."
        )
        blocks.append(Table(spells.head(MOST_ROWS), caption))
    return blocks


def _series(network: Network, corrected: pd.DataFrame, sensors: pd.DataFrame) -> Picture:
    read = sensors[sensors["readings"] >= sensors["readings"].median()].sort_values("nonsense")
    worst = sensors["station"][(sensors["nonsense"] * sensors["readings"]).idxmax()]
    shown = list(dict.fromkeys([read["station"].iloc[len(read) // 2], worst]))
    names = station_names(network)
    figure, charts = panels(len(shown), 1, 2.3 * len(shown) + 0.3)
    for axes, station in zip(charts, shown, strict=True):
        rows = corrected[corrected["station"] == station]
        counts = rows["nonsense"].rolling(min(STEPS_SHOWN, len(rows))).sum()
        rows = rows.loc[: counts.idxmax()].tail(STEPS_SHOWN)
        every_step = network.clock.span(*rows["date"].agg(["min", "max"])).rename("date")
        with_gaps = rows.set_index("date").reindex(every_step).reset_index()
        band(axes, with_gaps, "corrected, with its 95% interval")
        sound, wrong = rows[~rows["discounted"]], rows[rows["discounted"]]
        top = 1.1 * np.nanmax([rows["q97.5"].max(), sound["observed"].max()])
        axes.plot(sound["date"], sound["observed"], ".", color="#222", ms=2.5, label="as read")
        held = wrong["observed"].clip(upper=top)
        on_the_edge: dict[str, Any] = {"clip_on": False, "in_layout": False}
        axes.plot(wrong["date"], held, "x", color=RED, ms=4, label="discounted", **on_the_edge)
        axes.set(title=names.get(station, station), ylabel="µg/m³", ylim=(0, top))
    figure.legend(*charts[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    caption = (
        "What a reference would have read at a typical sensor, and at the one with most nonsense. "
        "Crosses on the top edge lie above it. corrected.csv has every sensor."
    )
    return Picture("corrected_series", figure, caption)
