"""Kriging PM10 in Italy on the equinoxes and solstices of 2015, beside Casarini (2022).

python experiments/casarini2022.py [--out DIR]

Prints our figures beside the thesis's, and writes a page with the variograms and the maps.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

import pmtorch
from pmtorch.report.maps import SPREAD_COLOURS, draw_grid, draw_stations, map_panels
from pmtorch.report.page import Notice, Picture, Section, Table, cell, write_page
from pmtorch.report.style import GREY, MONTHS, RED, elements_of, panels
from pmtorch.report.variograms import draw_lags, draw_sample, draw_time
from pmtorch.spatial.variogram_fit import VariogramModel
from pmtorch.tasks.runs.folder import staged

FIGURES = ["min", "25%", "50%", "mean", "75%", "max"]
# Table 3.1, in that order.
READINGS = {
    "2015-03-20": (4.9, 28.65, 39.4, 42.10, 53.0, 104.0),
    "2015-06-21": (1.0, 8.0, 10.29, 11.92, 13.99, 54.8),
    "2015-09-23": (1.0, 11.0, 14.6, 15.15, 18.0, 44.3),
    "2015-12-22": (2.0, 30.77, 50.0, 53.45, 73.44, 182.9),
}
# Tables 3.4 and 3.5: nugget and partial sill. The thesis maps no other day.
VARIANCES = {"2015-03-20": (37.081, 106.430), "2015-12-22": (95.015, 623.588)}
# Tables 3.2 and 3.3: the same, around a trend with covariates.
WITH_COVARIATES = {"2015-03-20": (36.122, 77.860), "2015-12-22": (96.666, 346.057)}
# Those that ISPRA's table has. The thesis's weather, aerosol and land cover are not public.
COVARIATES = "altitude + urban + rural + traffic + industrial"
# Table 3.6.
MONTHLY_MEANS = (
    34.66, 30.791, 28.957, 21.45, 19.713, 19.824, 24.723, 21.326, 19.76, 21.434, 33.909, 46.525,
)  # fmt: skip
AS_PUBLISHED = {"name": "kriging", "transform": "none", "trend": 2, "mean": "fitted"}
SMOOTHNESSES = [0.5, 1.5, 2.5]
SIDE = 501

Fits = dict[str, pmtorch.Result]


def readings(italy: pmtorch.Network) -> Table:
    rows = []
    for day, published in READINGS.items():
        values = italy.readings.loc[day]
        rows.append([day, "ours", *values.describe()[FIGURES], values.count()])
        rows.append([day, "thesis", *published, "about 500"])
    columns = ["day", "source", *FIGURES, "stations"]
    return Table(pd.DataFrame(rows, columns=columns), "The readings, in µg/m³.")


def estimates(fits: Fits) -> Table:
    rows = []
    for day, fit in fits.items():
        ours, published = fit.summary["mean"], VARIANCES.get(day, (np.nan, np.nan))
        rows.append(
            {
                "day": day,
                "nugget": ours["noise_variance"],
                "thesis's nugget": published[0],
                "partial sill": ours["field_variance"],
                "thesis's sill": published[1],
                "range, km": ours["range_km"],
            }
        )
    caption = (
        "Maximum likelihood, with a second-order trend and smoothness 0.5. The thesis does not "
        "give the unit of its distances, so its ranges are not shown."
    )
    return Table(pd.DataFrame(rows), caption)


def chosen_trends(fits: Fits) -> Table:
    rows = []
    for day, fit in fits.items():
        ours, published = fit.summary["mean"], WITH_COVARIATES.get(day, (np.nan, np.nan))
        row = fit.tables["trend_candidates"].iloc[0][["trend", "covariates", "adjusted_r2"]]
        row = {"day": day, **row, "nugget": ours["noise_variance"], "thesis's": published[0]}
        rows.append(row | {"partial sill": ours["field_variance"], "thesis's ": published[1]})
    caption = (
        "The trend with the highest adjusted R². With its richer covariates, the thesis's is over "
        "0.6 in March and June, 0.28 in September and under 0.5 in December."
    )
    return Table(pd.DataFrame(rows), caption)


def coefficients(fits: Fits) -> Table:
    table = pd.DataFrame(
        {day: elements_of(fit.summary, "beta")["mean"] for day, fit in fits.items()}
    )
    caption = "Coefficients, in µg/m³. Coordinates and altitude are standardised."
    return Table(table.reset_index(names="term"), caption)


def against_readings(fits: Fits) -> Picture:
    figure, charts = panels(2, 2, 6.4)
    for axes, (day, fit) in zip(charts, fits.items(), strict=True):
        axes.plot("mean", "observed", ".", ms=3, data=fit.tables["fitted"])
        axes.axline((0, 0), slope=1, color=GREY, lw=0.8)
        axes.set(title=day, xlabel="fitted, µg/m³", ylabel="observed")
    return Picture("against_readings", figure, "The trend and the field, without the nugget.")


def clouds(italy: pmtorch.Network, fits: Fits) -> Picture:
    figure, charts = panels(2, 2, 6)
    for axes, (day, fit) in zip(charts, fits.items(), strict=True):
        trend = {name: fit.config["model"][name] for name in ("trend", "covariates")}
        options = {"date": day, "transform": "none", **trend}
        cloud, bins = (pmtorch.variogram(italy, kind, **options) for kind in ("cloud", "space"))
        axes.plot("distance_km", "semivariance", ",", color=GREY, data=cloud)
        axes.plot("distance_km", "semivariance", "o-", color=RED, ms=3, data=bins)
        axes.set(title=day, xlabel="km apart", ylim=(0, 4 * bins["semivariance"].max()))
    caption = (
        "Pairs of stations, cut off at the top, and their means: of the chosen trend's residuals."
    )
    return Picture("variogram_clouds", figure, caption)


def smoothness(italy: pmtorch.Network) -> Table:
    rows = []
    for day in READINGS:
        fit = pmtorch.fit(italy, AS_PUBLISHED | {"date": day, "smoothness": SMOOTHNESSES})
        rows.append([day, *fit.tables["candidates"]["aic"]])
    table = pd.DataFrame(rows, columns=["day", *map(str, SMOOTHNESSES)])
    return Table(table, "AIC for each smoothness; lower is better.")


def left_out(fits: Fits) -> Table:
    rows = []
    for day, fit in fits.items():
        kriged, weighted = (row for _, row in fit.validate("loo").scores.iterrows())
        rows.append([day, kriged["rmse"], weighted["rmse"], f"{kriged['coverage']:.1%}"])
    columns = ["day", "RMSE", "RMSE of inverse distance", "within the 95% interval"]
    return Table(pd.DataFrame(rows, columns=columns), "Each station from the others, in µg/m³.")


def months(italy: pmtorch.Network) -> Table:
    table = italy.readings.resample("MS").mean().set_axis(MONTHS).T.describe().T[FIGURES]
    table["thesis's mean"] = MONTHLY_MEANS
    return Table(table.reset_index(names="month"), "The stations' monthly means, in µg/m³.")


def monthly_boxes(italy: pmtorch.Network) -> Picture:
    figure, (axes,) = panels()
    means = [row.dropna() for _, row in italy.readings.resample("MS").mean().iterrows()]
    axes.boxplot(means, tick_labels=MONTHS, flierprops={"markersize": 2})
    axes.axhline(45, color=GREY, ls="--")
    axes.set_ylabel("µg/m³")
    return Picture("monthly_boxes", figure, "The dashed line is the WHO's daily guideline.")


def daily_variograms(italy: pmtorch.Network, fits: Fits) -> Picture:
    figure, charts = panels(2, 2, 6)
    for axes, (day, fit) in zip(charts, fits.items(), strict=True):
        table = pmtorch.variogram(italy, date=day, transform="none", trend=2)
        fitted = fit.summary.loc[["noise_variance", "field_variance", "phi"], "mean"]
        curves = {
            "maximum likelihood": VariogramModel("matern", 0.5, *fitted),
            "least squares": pmtorch.fit_variogram(table),
        }
        draw_sample(axes, table, curves)
        axes.set_title(day)
    return Picture("variograms_daily", figure, "Of the residuals from a second-order trend.")


def maps(day: str, fit: pmtorch.Result) -> Picture:
    network = fit.network
    land = network.plane.shape_to_km(network.border)
    x, y = np.linspace(*np.reshape(land.bounds, (2, 2)), SIDE).T
    km = np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)
    inland = np.flatnonzero(shapely.contains_xy(land, km))
    table = fit.predict(pd.DataFrame(network.plane.from_km(km[inland]), columns=["lon", "lat"]))
    table = table[["mean", "sd"]].set_axis(inland).reindex(range(len(km)))
    coordinates = {"y": y / network.plane.km_per_unit, "x": x / network.plane.km_per_unit}
    figure, (level, error) = map_panels(network, 2)
    for axes, name, style in ((level, "mean", {}), (error, "sd", {"cmap": SPREAD_COLOURS})):
        cells = xr.DataArray(table[name].to_numpy().reshape(SIDE, SIDE), coordinates)
        draw_grid(axes, network, cells, f"{name}, µg/m³", **style)
    draw_stations(error, network)
    level.set_title(f"Prediction, {day}")
    error.set_title("Its error")
    caption = f"Simple kriging of a new reading on the land among {SIDE} × {SIDE} points."
    return Picture(f"maps_{day}", figure, caption)


def monthly_variograms(italy: pmtorch.Network) -> Picture:
    options = {"average": "month", "transform": "none", "lags": 11}
    figure, (space, time, both) = panels(1, 3, width=11)
    table = pmtorch.variogram(italy, **options)
    draw_sample(space, table, {"exponential": pmtorch.fit_variogram(table)})
    draw_time(time, pmtorch.variogram(italy, "time", **options), "month")
    table = pmtorch.variogram(italy, "spacetime", **options)
    draw_lags(both, table[table["lag"].isin([0, 1, 2, 4, 7])], "month")
    for axes, title in ((space, "In space"), (time, "In time"), (both, "In space and time")):
        axes.set_title(title)
    caption = (
        "Of the stations' monthly means. The thesis's levels off between 120 and 140 in space, "
        "and peaks at 7 months in time."
    )
    return Picture("variograms_monthly", figure, caption)


def printed(table: Table) -> Table:
    print(f"\n{table.caption}\n{table.frame.map(cell).to_string(index=False)}", flush=True)
    return table


def sections(italy: pmtorch.Network) -> Iterator[Section]:
    smaller = (
        f"This network is smaller than the thesis's: {len(italy.stations)} stations in 2015, "
        "against about 500. The figures should be alike, and cannot be equal."
    )
    print(smaller)
    yield Section("The data", [Notice(smaller), printed(readings(italy))])
    searched = AS_PUBLISHED | {"trend": "auto", "covariates": COVARIATES}
    fits = {day: pmtorch.fit(italy, searched | {"date": day}) for day in READINGS}
    tables = map(printed, (chosen_trends(fits), coefficients(fits)))
    yield Section("With covariates", [*tables, clouds(italy, fits), against_readings(fits)])
    fits = {day: pmtorch.fit(italy, AS_PUBLISHED | {"date": day}) for day in READINGS}
    tables = map(printed, (estimates(fits), coefficients(fits), smoothness(italy), left_out(fits)))
    yield Section("With the coordinates alone", [daily_variograms(italy, fits), *tables])
    for day, fit in fits.items():
        cautions = [Notice(text, "warning") for text in fit.metrics["warnings"]]
        yield Section(day, [*cautions, maps(day, fit)])
    monthly = [printed(months(italy)), monthly_boxes(italy), monthly_variograms(italy)]
    yield Section("Monthly means", monthly)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("runs/casarini2022"))
    arguments = parser.parse_args()
    with staged(arguments.out, "casarini2022", overwrite=True) as folder:
        italy = pmtorch.load_data("italy", start="2015-01-01", end="2015-12-31")
        write_page(folder, "Casarini (2022) on ISPRA's stations", italy, sections(italy))
    print(f"\nReport: {arguments.out / 'report.html'}")


if __name__ == "__main__":
    try:
        main()
    except pmtorch.InputError as error:
        raise SystemExit(f"Error: {error}") from None
