"""The sections of a fit's page that have figures."""

from collections.abc import Callable, Iterator

from pmtorch.report import (
    clusters,
    kriging,
    pollutants,
    posterior,
    regional_variance,
    sensors,
    sources,
    sums,
)
from pmtorch.report.page import Picture, Section
from pmtorch.report.readings import gap_filling
from pmtorch.report.style import interval_rows, panels
from pmtorch.tasks.runs.run import Run

MOST_MARGINALS = 40


def _marginals(run: Run) -> Iterator[Section]:
    """Draw the parameters of a model of which nothing else is known, single numbers first."""
    summary = run.summary
    is_element = summary.index.str.contains("[", regex=False)
    rows = summary.iloc[is_element.argsort(kind="stable")].head(MOST_MARGINALS)
    figure, (axes,) = panels(height=0.22 * len(rows) + 0.8)
    interval_rows(axes, rows)
    which = "" if len(rows) == len(summary) else f", of {len(rows)} of the {len(summary):,}"
    yield Section(
        "Parameters", [Picture("parameters", figure, f"Medians and 95% intervals{which}.")]
    )


# What each family of models adds to the page.
OWN_SECTIONS: dict[str, Callable[[Run], Iterator[Section]]] = {
    "sum": sums.sections,
    "pyro": _marginals,
    "seasonal": sums.sections,
    "spacetime": sums.sections,
    "kriging": kriging.sections,
    "clusters": clusters.sections,
    "sources": sources.sections,
}
MOST_TRACES = 6


def fills_gaps(run: Run) -> bool:
    """Say whether the fit has a series at each station to draw."""
    return "fitted" in run.tables and len(run.model.network.days) > 1


def sections(run: Run) -> Iterator[Section]:
    """Yield the model's own sections, and then its filled gaps."""
    if "loadings" in run.tables:
        yield pollutants.section(run)
    if "sensors" in run.tables:
        yield from sensors.sections(run)
    yield from OWN_SECTIONS[run.config["model"]["family"]](run)
    if "regional_variance" in run.tables:
        yield regional_variance.section(run)
    if fills_gaps(run):
        yield Section("Gaps filled", [gap_filling(run)])


def traces(run: Run) -> list[Picture]:
    """Draw the parameters that mix slowest, if the engine has chains."""
    if run.summary["r_hat"].isna().all():
        return []
    slowest = run.summary["ess"].nsmallest(MOST_TRACES).index
    scalars = run.scalars
    figure = posterior.traces({name: scalars[name] for name in slowest}, columns=2)
    caption = (
        "The parameters that mix slowest, a colour for each chain. The chains should overlap. "
        "pmtorch diagnose draws the others, with densities and autocorrelations."
    )
    return [Picture("traces", figure, caption)]
