"""Which of the pages' pictures each kind of object offers."""

from collections.abc import Iterable, Iterator
from functools import singledispatch
from typing import Any

import numpy as np

from pmtorch.core.config import compose
from pmtorch.core.network import Network
from pmtorch.report import (
    assessment,
    explore,
    explore_figures,
    fit_figures,
    prediction_figures,
    siting,
    trends,
    validation,
    variograms,
)
from pmtorch.report.display.figures import Offer
from pmtorch.report.page import Picture, Section
from pmtorch.report.readings import gap_filling
from pmtorch.report.style import panels
from pmtorch.report.surfaces import Basemap
from pmtorch.spatial.variogram_fit import VariogramModel
from pmtorch.tasks import exploration
from pmtorch.tasks.assessment import Assessment
from pmtorch.tasks.returned import Returned
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.scoring.limits import LimitOptions
from pmtorch.tasks.siting.choice import Siting
from pmtorch.tasks.trend.estimates import Trends
from pmtorch.tasks.validation import Validation

# The main figure of a fit. Any other family's is the fit beside the readings, if it has that.
MAIN_OF_FAMILY = {
    "clusters": "cluster_map",
    "kriging": "variogram",
    "seasonal": "seasonal_curves",
    "sources": "profiles",
}


@singledispatch
def offered(shown: Any) -> Offer:
    """Return the pictures of an object, none of which is drawn yet."""
    raise TypeError(f"A {type(shown).__name__} has no figures.")


def _pictures_in(sections: Iterable[Section]) -> Iterator[Picture]:
    for section in sections:
        yield from (block for block in section.blocks if isinstance(block, Picture))


@offered.register
def _of_network(network: Network) -> Offer:
    def pictures(alone: Network) -> Iterator[Picture]:
        # These need none of the tables that the rest of the page waits for.
        yield explore_figures.station_map(alone)
        if len(alone.days) > 1:
            yield explore_figures.series(alone)
            yield explore_figures.gaps(alone)
        config = compose("explore")
        options = LimitOptions.parse({key: config[key] for key in LimitOptions.model_fields})
        found = exploration.explore(alone, options)
        yield from _pictures_in(explore.sections(found, variograms.tables(alone)))

    if not network.n_observations:
        return Offer([])
    return Offer(
        pictures(network.each_alone()[0] if network.others else network), network.simulated
    )


@offered.register
def _of_fit(run: Run) -> Offer:
    def pictures() -> Iterator[Picture]:
        # The page has this last, after figures that take seconds to draw.
        if fit_figures.fills_gaps(run):
            yield gap_filling(run)
        yield from _pictures_in(fit_figures.sections(run))
        yield from fit_figures.traces(run)

    main = MAIN_OF_FAMILY.get(run.config["model"]["family"])
    if "sensors" in run.tables:
        main = "sensors_added"
    return Offer(pictures(), run.network.simulated, main)


@offered.register
def _of_validation(found: Validation) -> Offer:
    pictures = _pictures_in(validation.sections(found.network, found))
    main = "horizons" if found.scheme == "forecast" else None
    return Offer(pictures, found.network.simulated, main)


@offered.register
def _of_assessment(found: Assessment) -> Offer:
    network = found.network

    def pictures() -> Iterator[Picture]:
        base = Basemap(found.grid) if found.grid else None
        latest = found.stations["year"].max()
        for year, rows in reversed(list(found.stations.groupby("year"))):
            for quantity in assessment.quantities_of(found, network, [year]):
                picture = assessment.picture_of(quantity, network, base, rows)
                if year == latest:
                    yield picture._replace(name=quantity.name)
                yield picture

    return Offer(pictures(), network.simulated)


@offered.register
def _of_siting(found: Siting) -> Offer:
    return Offer(_pictures_in(siting.own_sections(found)), found.grid.network.simulated)


@offered.register
def _of_trends(found: Trends) -> Offer:
    return Offer(_pictures_in(trends.sections(found, found.options)), found.network.simulated)


@offered.register
def _of_variogram(model: VariogramModel) -> Offer:
    def pictures() -> Iterator[Picture]:
        # mypy does not know that an InitVar with a default is an attribute too.
        if (sample := model.sample) is not None:  # type: ignore[attr-defined]
            figure, (axes,) = panels()
            variograms.draw_sample(axes, sample, {model.kernel: model})
            caption = "The sample variogram and its model. Larger dots hold more pairs."
            yield Picture("variogram", figure, caption)

    return Offer(pictures())


@offered.register
def _of_prediction(returned: Returned) -> Offer:
    prediction = returned.prediction
    pictures = _of_places(returned) if prediction.maps is None else _of_maps(returned)
    return Offer(pictures, prediction.network.simulated)


def _of_places(returned: Returned) -> Iterator[Picture]:
    prediction = returned.prediction
    assert prediction.rows is not None
    if len(prediction.rows.sites.days) > 1:
        yield prediction_figures.time_series(prediction, returned.later)
    else:
        yield prediction_figures.dots(prediction)


def _of_maps(returned: Returned) -> Iterator[Picture]:
    """Yield a picture of each quantity, for maps of a single time."""
    prediction = returned.prediction
    assert prediction.maps is not None
    assert prediction.grid is not None
    base = Basemap(prediction.grid)
    day = prediction.maps.indexes["date"][0]
    quantities = prediction_figures.quantities_of(prediction, prediction.maps, returned.bands)
    quantities += prediction_figures.quantiles_of(prediction.network, prediction.maps)
    for quantity in quantities:
        if quantity.stations is not None and np.isnan(quantity.stations).all():
            quantity = quantity._replace(stations=None)
        if quantity.bands:  # the limit's line would pass for a band's edge
            quantity = quantity._replace(contour=None)
        picture = prediction_figures.map_picture(prediction, base, quantity, 0, day)
        yield picture._replace(name=quantity.name)
