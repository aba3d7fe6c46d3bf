"""The `plot` methods, and the tables that a notebook shows."""

import pickle
import re
from dataclasses import asdict, replace
from functools import cache
from html import escape
from io import BytesIO

import matplotlib
import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

import pmtorch
from pmtorch.core.network import NO_DATE
from tests import sensors, small
from tests.doubts import TINY_CLUSTERING, Doubt, allowing

MARKUP = "<b>$x^$ & y</b>"


@allowing(
    *TINY_CLUSTERING,
    Doubt.UNSETTLED_EVIDENCE,
    Doubt.WEAK_VARIOGRAM,
    Doubt.WEAK_FIELD,
    Doubt.PART_OF_A_YEAR,
    Doubt.FEW_YEARS,
    Doubt.SHORT_RECORD,
)
def quietly(work, *arguments, **options):
    """Fits this small and short have these doubts, which other tests are about."""
    return work(*arguments, **options)


def own_function(network):
    level = pyro.sample("level", dist.Normal(3.0, 1.0))
    with pyro.plate("stations", len(network.stations)):
        means = torch.tensor(network.readings.mean().to_numpy()).log()
        pyro.sample("means", dist.Normal(level, 0.5), obs=means)


def two_pollutants():
    network = small.network(holdout=0)
    scatter = np.random.default_rng(0).lognormal(0, 0.1, network.readings.shape)
    return replace(network, others={"PM2.5": 0.7 * network.readings * scatter})


def named_in_markup():
    """Every text that a user supplies is markup, or a formula that cannot be parsed."""
    network = small.network(holdout=0)
    names = {name: f"{MARKUP}{number}" for number, name in enumerate(network.stations.index)}
    stations = network.stations.rename(names).assign(**{MARKUP: MARKUP})
    readings = network.readings.rename(columns=names)
    return pmtorch.Network(stations, readings, name=MARKUP, place=MARKUP, credit=MARKUP)


def named_by_street():
    network = small.network(holdout=0)
    streets = [f"Via {number}" for number in range(len(network.stations))]
    return replace(network, stations=network.stations.assign(name=streets))


SPACETIME = {"name": "spacetime", "weather": False}
FITS = {
    "spacetime": lambda: pmtorch.fit(
        small.network(8, 30).between(None, "2023-01-24"), SPACETIME, small.QUICK
    ),
    "seasonal": lambda: small.fitted("m1", "nuts"),
    "sources": lambda: small.fitted("sources", "gauss_newton"),
    "clusters": lambda: small.fitted("dp_univariate", "gibbs"),
    "kriging": lambda: small.fitted("kriging", "mle"),
    "pyro": lambda: pmtorch.fit(small.network(), own_function, "laplace"),
    "pollutants": lambda: pmtorch.fit(two_pollutants(), SPACETIME, small.QUICK),
    "sensors": lambda: pmtorch.fit(sensors.town(4, 6, 0, 12).network, SPACETIME, small.QUICK),
    "hourly": lambda: pmtorch.fit(small.network(5, 3, step="hour"), SPACETIME, small.QUICK),
    "named": lambda: pmtorch.fit(
        named_by_street(), pmtorch.Model(pmtorch.parts.StationEffect()), small.QUICK
    ),
    "markup": lambda: pmtorch.fit(
        named_in_markup(), pmtorch.Model(pmtorch.parts.StationEffect()), small.QUICK
    ),
}


@cache
def fit(kind):
    return quietly(FITS[kind])


@cache
def answer(kind, task, **options):
    return quietly(getattr(fit(kind), task), **options)


@cache
def trend():
    return quietly(pmtorch.trend, small.network(3, 1100, holdout=0), weather=False)


def variogram():
    return pmtorch.fit_variogram(pmtorch.variogram(small.network(20, 10), bins=6))


def words(figure):
    """All the text of a figure, once it has been drawn as a notebook draws it."""
    assert isinstance(figure, Figure)
    assert figure._repr_png_()[0].startswith(b"\x89PNG")
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def names_of(plot):
    with pytest.raises(pmtorch.InputError, match="no figure “nothing”") as error:
        plot("nothing")
    return str(error.value).partition("Choose one of: ")[2].rstrip(".").split(", ")


def pixels(figure):
    file = BytesIO()
    figure.savefig(file)
    file.seek(0)
    return imread(file)


@pytest.mark.parametrize(
    ("kind", "telling"),
    [
        ("spacetime", "filled gap"),
        ("seasonal", "Jun"),
        ("sources", "% explained"),
        ("clusters", "group 1"),
        ("kriging", "semivariance"),
        ("pyro", "level"),
        ("pollutants", "filled gap"),
        ("sensors", "With the sensors"),
        ("hourly", "filled gap"),
    ],
)
def test_each_family_has_a_main_figure_and_a_table(kind, telling):
    result = fit(kind)
    assert telling in words(result.plot())
    assert f"{result.config['model']['name']} fitted to" in result._repr_html_()
    assert "<table" in result.network._repr_html_()
    assert " km" in words(result.network.plot())


def test_a_saved_run_offers_the_figures_of_its_page(tmp_path):
    result = pmtorch.load(fit("seasonal").save(tmp_path / "run"))
    on_the_page = {file.stem for file in (tmp_path / "run" / "figures").iterdir()}
    assert set(names_of(result.plot)) == on_the_page
    assert "chain" in result.plot("traces").caption
    assert np.array_equal(pixels(result.plot()), pixels(fit("seasonal").plot()))
    assert result._repr_html_() == fit("seasonal")._repr_html_()


def test_a_network_offers_the_figures_of_explore():
    network = small.network()
    names = names_of(network.plot)
    assert names[:3] == ["map", "series", "gaps"]
    assert {"histograms", "variograms_space", "limit_map"} <= set(names)
    dots = network.plot().axes[0].collections[0]
    assert np.asarray(dots.get_array()) == pytest.approx(network.readings.mean().to_numpy())


SHOWN = {
    "validation": (lambda: answer("spacetime", "validate", folds=2), "against readings"),
    "skill": (lambda: answer("spacetime", "validate", scheme="forecast", horizon=2), "days ahead"),
    "assessment": (lambda: answer("spacetime", "assess", draws=20, cell_km=20), "Mean PM10"),
    "stations": (lambda: answer("spacetime", "assess", draws=20, map=False), "Mean PM10"),
    "siting": (lambda: answer("spacetime", "site", cell_km=20), "one new station"),
    "trend": (trend, "slow level"),
    "variogram": (variogram, "semivariance"),
}


@pytest.mark.parametrize("kind", SHOWN)
def test_an_answer_shows_itself_also_after_pickling(kind):
    make, telling = SHOWN[kind]
    found = pickle.loads(pickle.dumps(make()))
    assert telling in words(found.plot())
    assert "<table" in found._repr_html_()
    assert len(repr(found).splitlines()) == 1


@pytest.mark.parametrize("kind", SHOWN)
def test_warnings_come_before_the_answer(kind):
    html = replace(SHOWN[kind][0](), warnings=[MARKUP])._repr_html_()
    before, doubt, after = html.partition(escape(MARKUP))
    assert doubt
    assert "<table" in after
    assert not re.search("RMSE|broke|would take|a year|nugget", before)


def test_an_unhealthy_fit_says_so_first():
    html = fit("seasonal")._repr_html_()
    assert html.index("failed a check") < html.index("not healthy") < html.index("<table")


def test_a_long_table_is_cut_and_says_so():
    html = small.network(40)._repr_html_()
    assert html.count("<tr>") == 1 + 6
    assert "first 6 of 40 rows" in html


def test_an_assessment_names_its_figures_with_and_without_the_year():
    found = SHOWN["assessment"][0]()
    key = next(iter(found.standards))
    assert {"annual_mean", "annual_mean_2023", f"p_{key}"} <= set(names_of(found.plot))
    assert "Chance of breaking" in words(found.plot(f"p_{key}"))


def test_a_variogram_model_is_still_its_few_numbers():
    model = variogram()
    assert "sample" not in asdict(model)
    assert {model} == {replace(model, sample=None)}


def test_a_map_is_drawn_as_on_its_page(tmp_path, monkeypatch):
    from pmtorch.report import pictures

    on_the_page = {}
    save = pictures.save_figure

    def saving(figure, path, *arguments):
        on_the_page[path.stem] = figure
        return save(figure, path, *arguments)

    monkeypatch.setattr(pictures, "save_figure", saving)
    result = fit("spacetime")
    maps = quietly(result.predict, cell_km=15, date="2023-01-10", threshold=30, out=tmp_path / "a")
    maps.to_netcdf(tmp_path / "maps.nc")
    for name in ("mean", "sd", "p_exceed"):
        ours = result.plot(xr.load_dataset(tmp_path / "maps.nc"), name).axes[0]
        theirs = on_the_page[f"{name}_2023-01-10"].axes[0]
        assert ours.get_title("left") == theirs.get_title("left")
        assert ours.images[0].get_clim() == theirs.images[0].get_clim()
        assert np.array_equal(ours.images[0].get_array(), theirs.images[0].get_array())
        assert len(ours.patches) == len(theirs.patches)
        for own, other in zip(ours.patches, theirs.patches, strict=True):
            assert np.array_equal(own.get_path().vertices, other.get_path().vertices)


def test_maps_are_drawn_at_their_worst_time_or_at_the_one_selected():
    maps = answer("spacetime", "predict", cell_km=20, start="2023-01-05", end="2023-01-09")
    levels = maps["mean"].mean(["x", "y"]).to_series()
    plot = fit("spacetime").plot
    assert f"{levels.idxmax():%Y-%m-%d}" in words(plot(maps))
    assert f"{levels.idxmin():%Y-%m-%d}" in words(plot(maps.sel(date=levels.idxmin())))


def test_a_forecast_map_has_the_bands_of_its_index():
    maps = answer("spacetime", "predict", cell_km=20, horizon=2, index="us_aqi")
    assert "moderate" in words(fit("spacetime").plot(maps))


def test_a_forecast_is_drawn_at_the_stations_selected():
    table = answer("spacetime", "predict", horizon=3)
    plot = fit("spacetime").plot
    assert len(plot(table).axes) == 4
    assert "Rings are what happened" in plot(table).caption
    name = table["station"].iloc[-1]
    own = table[table["station"] == name]
    figure = plot(own)
    assert name in words(figure)
    (axes,) = figure.axes
    assert axes.lines[0].get_ydata() == pytest.approx(own["q50"].to_numpy())


def test_points_are_drawn_whatever_their_columns_are_called():
    result = fit("spacetime")
    points = result.network.holdout.stations.reset_index(drop=True)
    km = result.network.plane.to_km(points[["lon", "lat"]].to_numpy())
    points = points.rename(columns={"lon": "Longitude", "lat": "Latitude"})
    table = quietly(result.predict, points, date="2023-01-10")
    dots = result.plot(table).axes[0].collections[0]
    assert np.asarray(dots.get_offsets()) == pytest.approx(km)
    assert np.asarray(dots.get_array()) == pytest.approx(table["mean"].to_numpy())


@pytest.mark.parametrize(
    ("kind", "options", "telling"),
    [
        ("kriging", {"cell_km": 20}, "Expected PM10\n"),
        ("pollutants", {"cell_km": 20, "pollutant": "PM2.5"}, "Expected PM2.5"),
        ("spacetime", {"cell_km": 20, "workers": 1, "fields": True}, "Expected PM10"),
        ("sensors", {"cell_km": 5}, "Expected PM10"),
        ("sensors", {"horizon": 2}, "M0"),
        ("hourly", {"cell_km": 30}, "23:00"),
        ("hourly", {"horizon": 6}, "µg/m³"),
        ("hourly", {"horizon": 2, "step": "day", "draws": 20}, "µg/m³"),
    ],
)
def test_the_predictions_of_other_families_are_drawn(kind, options, telling):
    assert telling in words(fit(kind).plot(answer(kind, "predict", **options)))


def test_what_cannot_be_drawn_is_refused_with_a_remedy():
    result = fit("spacetime")
    table = answer("spacetime", "predict", horizon=3)
    maps = answer("spacetime", "predict", cell_km=20)
    refusals = {
        "lacks q50": table.drop(columns="q50"),
        "Give what predict returned": pd.DataFrame({"mean": [1.0]}),
        "names no places": table.loc[:, "date":],
        "is empty": table.iloc[:0],
        "without by_zone": answer("spacetime", "predict", horizon=2, by_zone=True),
        "use result.assess(": maps.mean("date"),
        "two cells or more": maps.isel(x=0),
        "Every cell of this map is blank": maps.where(maps["mean"] < 0),
        'result.plot(maps, "sd")': maps["sd"],
    }
    for remedy, wrong in refusals.items():
        with pytest.raises(pmtorch.InputError, match=re.escape(remedy)):
            result.plot(wrong)
    assert names_of(lambda name: result.plot(maps, name)) == [
        "mean",
        "sd",
        "p_exceed",
        "q2.5",
        "q50",
        "q97.5",
    ]


def test_a_figure_without_a_window_says_how_to_see_it():
    with pytest.raises(pmtorch.InputError, match=r"no window.*figure\.savefig"):
        small.network().plot("gaps").show()


def test_a_quantile_is_mapped():
    maps = answer("spacetime", "predict", cell_km=20)
    low, high = (fit("spacetime").plot(maps, name) for name in ("q2.5", "q97.5"))
    assert "97.5% quantile of PM10" in words(high)
    assert (high.axes[0].images[0].get_array() > low.axes[0].images[0].get_array()).all()


def test_series_name_their_station_their_pollutant_and_their_lines():
    result = fit("named")
    forecast = result.plot(answer("named", "predict", horizon=2))
    for figure in (result.plot("gaps"), forecast):
        assert all(axes.get_title("left").startswith("Via ") for axes in figure.axes)
        assert {axes.get_ylabel() for axes in figure.axes} == {"PM10, µg/m³"}
    keys = [text.get_text() for text in forecast.legends[0].texts]
    assert keys == ["median and 95% interval", "reading", "threshold, 50 µg/m³"]


def test_a_table_of_one_date_is_titled_and_no_station_hides_a_colour():
    table = answer("spacetime", "predict", horizon=3)
    figure = fit("spacetime").plot(table[table["date"] == "2023-01-25"].iloc[:-2])
    assert "Expected PM10, 2023-01-25" in words(figure)
    coloured, black = figure.axes[0].collections
    assert len(coloured.get_offsets()) == table["station"].nunique() - 2
    assert len(black.get_offsets()) == 2


def test_a_fit_keeps_its_warnings_and_notes():
    result = fit("seasonal")
    assert "failed a check" in result.warnings[0]
    assert result.notes == result.metrics["notes"]
    assert result.notes is not result.metrics["notes"]


def test_a_fits_table_starts_with_effects_and_repeats_no_range():
    result = fit("spacetime")
    shown = re.findall(r"<tr><td[^>]*>([^<]*)", result._repr_html_())
    assert shown[0].startswith("beta[")
    assert {"pacf[1]", "range_km", "noise_variance"} <= set(shown)
    assert "practical_range_km" in set(result.summary.index) - set(shown)


def test_places_without_dates_are_drawn():
    network = small.network(15, 1, holdout=0)
    readings = network.readings.set_axis(pd.DatetimeIndex([NO_DATE]))
    network = pmtorch.Network(network.stations, readings, pollutant="zinc")
    result = quietly(pmtorch.fit, network, "kriging")
    assert "zinc" in words(network.plot())
    assert "Expected zinc\n" in words(result.plot(quietly(result.predict, cell_km=20)))
    points = network.stations[["lon", "lat"]].reset_index(drop=True) + 0.01
    assert "mean\n" in words(result.plot(quietly(result.predict, points)))


def test_a_users_text_stays_text():
    result = fit("markup")
    assert MARKUP in words(result.plot("station_effects"))
    assert MARKUP in words(result.network.plot("gaps"))
    assert MARKUP in words(result.plot(answer("markup", "predict", horizon=2)))
    tasks = [
        answer("markup", "validate", folds=2),
        answer("markup", "assess", draws=20, map=False),
        answer("markup", "site", remove=1, cell_km=30),
    ]
    for shown in (result, result.network, *tasks):
        assert escape(MARKUP) in shown._repr_html_()
        assert "<b>$" not in shown._repr_html_()


def test_a_name_in_another_script_gets_a_font_or_a_warning(caplog):
    network = small.network(holdout=0)
    names = {network.stations.index[0]: "北京"}
    network = pmtorch.Network(
        network.stations.rename(names), network.readings.rename(columns=names)
    )
    figure = network.plot("gaps")
    assert "北京" in words(figure)
    label = next(text for text in figure.findobj(Text) if text.get_text() == "北京")
    assert (len(label.get_fontfamily()) > 1) != ("No font on this system" in caplog.text)


def test_the_users_settings_neither_change_nor_count():
    network = small.network()
    plain = pixels(network.plot("series"))
    theirs = {"font.size": 30, "savefig.facecolor": "black", "text.color": "red", "axes.grid": True}
    with matplotlib.rc_context(theirs):
        before = dict(matplotlib.rcParams)
        assert np.array_equal(pixels(network.plot("series")), plain)
        assert dict(matplotlib.rcParams) == before
