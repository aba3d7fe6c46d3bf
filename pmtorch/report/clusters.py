"""The figures of dp_univariate and dp_multivariate."""

from collections.abc import Iterator
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from scipy.cluster.hierarchy import leaves_list, linkage

from pmtorch.core.errors import some
from pmtorch.models.clusters.model import Clusters
from pmtorch.report import sums
from pmtorch.report.maps import map_panels
from pmtorch.report.page import Block, Picture, Section, Table
from pmtorch.report.readings import predictive_check
from pmtorch.report.style import BLUE, COLOURS, GREY, interval_rows, panels
from pmtorch.tasks.runs.run import Run

MARKERS = "os^Dv"
MOST_NAMED = 60
MOST_NAMES_LISTED = 8
LONGEST_NAME = 24
LOSSES = {"binder": "Binder loss", "vi": "variation of information"}


def sections(run: Run) -> Iterator[Section]:
    model = cast(Clusters, run.model)
    terms = model.shared.parts.design.names
    groups = _Groups(run, model)
    yield Section("Groups", [groups.introduction(), groups.map(), groups.table(), groups.curves()])
    yield Section("How sure the groups are", [groups.matrix(), _counts(run), groups.listing()])
    shared = [sums.coefficients(run, terms)] if terms else []
    yield Section("Coefficients", [groups.intervals(), *shared])
    if model.options.monthly_noise:
        yield Section("Seasonal variance", [sums.monthly_variances(run)])
    if model.options.station_effects:
        yield Section("Station effects", sums.station_effects(run, model.transform))
    yield Section("Posterior predictive check", [predictive_check(run)])


def _colour(group: int) -> str:
    return COLOURS[(group - 1) % len(COLOURS)]


def _marker(group: int) -> str:
    return MARKERS[(group - 1) % len(MARKERS)]


class _Groups:
    def __init__(self, run: Run, model: Clusters) -> None:
        self.run, self.model, self.network = run, model, model.network
        self.rows = run.tables["clusters"]
        self.group = self.rows["cluster"].to_numpy()
        self.members = {int(g): np.flatnonzero(self.group == g) for g in np.unique(self.group)}
        self.named = len(self.rows) <= MOST_NAMED

    def introduction(self) -> Block:
        return (
            f"Stations are grouped by their seasonal curve's {', '.join(self.model.clustered)}. "
            "Of its terms, a multiplies a sine, b a cosine, and c is the level. Neighbours are "
            "given no pull towards the same group. The groups shown have the least expected "
            f"{LOSSES[self.model.options.loss]} that a search found."
        )

    def _legend(self, figure: Figure) -> None:
        keys = [Line2D([], [], color=_colour(g), marker=_marker(g), ls="") for g in self.members]
        labels = [f"group {g} ({len(rows)})" for g, rows in self.members.items()]
        figure.legend(
            keys, labels, loc="outside upper center", ncols=5, handletextpad=0, fontsize=9
        )

    def _name(self, axes: Axes, order: np.ndarray) -> None:
        names = self.rows["station"].iloc[order] if self.named else []
        short = [n if len(n) <= LONGEST_NAME else f"{n[: LONGEST_NAME - 1]}…" for n in names]
        axes.set_yticks(range(len(short)), short, size=6.5)
        if not self.named:
            axes.set_ylabel(f"{len(order)} stations")

    def map(self) -> Picture:
        figure, (axes,) = map_panels(self.network)
        size = 52 if self.named else 28
        for g, rows in self.members.items():
            sure = self.rows["certainty"].to_numpy()[rows, None]
            faces = 1 - sure**2 * (1 - np.array(to_rgb(_colour(g))))
            x, y = self.network.km[rows].T
            axes.scatter(x, y, size, faces, marker=_marker(g), edgecolors=_colour(g), zorder=3)
        self._legend(figure)
        caption = "The stations by group, with sizes in brackets. A paler mark is less certain."
        return Picture("cluster_map", figure, caption)

    def table(self) -> Table:
        theta, stations, lines = self.run.posterior["theta"], self.network.stations, []
        for g, rows in self.members.items():
            line = {"group": g, "size": len(rows)}
            line["certainty"] = self.rows["certainty"].iloc[rows].mean()
            centre = theta[:, :, rows].mean(["chain", "draw", "station"]).to_series()
            line |= centre.to_dict()
            if "altitude" in stations:
                line["altitude"] = stations["altitude"].iloc[rows].mean()
            lines.append(line | {"stations": some(stations.index[rows], MOST_NAMES_LISTED)})
        return Table(pd.DataFrame(lines), "Means over each group's stations.")

    def curves(self) -> Picture:
        model, posterior = self.model, self.run.posterior
        beta, theta = posterior["beta"].to_numpy(), posterior["theta"].to_numpy()
        shared = len(model.curve.kept)
        common = beta[..., :shared] @ model.curve.basis(sums.YEAR, model.curve.kept).T
        design = model.shared.problem.data.matrix
        lasting = beta[..., shared:] @ design[..., shared:].nanmean(0).cpu().numpy().T
        if model.options.station_effects:
            lasting += posterior["w"].to_numpy()
        own = model.curve.basis(sums.YEAR, model.clustered).T
        monthly = np.log(self.network.readings).groupby(self.network.days.month).mean()
        middles = sums.YEAR.day_of_year[sums.YEAR.day == 15][monthly.index - 1]
        figure, (axes,) = panels(height=3.8)
        for g, rows in self.members.items():
            levels = common + theta[:, :, rows].mean(2) @ own
            levels += lasting[:, :, rows].mean(2, keepdims=True)
            sums.draw_curve(axes, model, levels, _colour(g), f"group {g}")
            seen = np.exp(monthly.iloc[:, rows].mean(axis=1))
            axes.plot(middles, seen, _marker(g), color=_colour(g), ms=3.5)
        sums.year_axes(axes, model)
        axes.get_legend().remove()  # type: ignore[union-attr]
        self._legend(figure)
        caption = (
            "The typical level at each group's stations, their covariates and lasting effects "
            "included, with its 95% band. The marks are geometric means of each month's readings."
        )
        return Picture("cluster_curves", figure, caption)

    def matrix(self) -> Picture:
        count = len(self.rows)
        together = self.run.tables["similarity"]["probability"].to_numpy().reshape(count, count)
        alike = leaves_list(linkage(together, "average", optimal_ordering=True))
        order = alike[np.argsort(self.group[alike], kind="stable")]
        figure, (axes,) = panels(height=6.0)
        image = axes.imshow(together[np.ix_(order, order)], cmap="Greys", vmin=0, vmax=1)
        figure.colorbar(image, shrink=0.6, label="chance of being in the same group")
        corner, middles = -0.5, []
        for g, rows in self.members.items():
            box = Rectangle((corner, corner), len(rows), len(rows), fill=False, clip_on=False)
            axes.add_patch(box).set(edgecolor=_colour(g), linewidth=2, zorder=3)
            middles.append(corner + len(rows) / 2)
            corner += len(rows)
        axes.set_xticks(middles, [str(g) for g in self.members], size=8)
        axes.set_xlabel("group")
        self._name(axes, order)
        caption = (
            "Every pair of stations, as in similarity.csv. Black boxes on white are sure groups; "
            "grey is doubt."
        )
        return Picture("similarity", figure, caption)

    def listing(self) -> Table:
        caption = (
            "As in clusters.csv, least certain first. Certainty is the chance that a companion "
            "of the station, in a draw of the posterior, belongs to the group shown."
        )
        return Table(self.rows.sort_values("certainty", kind="stable"), caption)

    def intervals(self) -> Picture:
        terms = self.model.clustered
        bounds = np.quantile(self.run.posterior["theta"], [0.025, 0.5, 0.975], axis=(0, 1))
        widest = bounds[1].std(0).argmax()
        order = np.lexsort((-bounds[1, :, widest], self.group))
        height = 0.12 * min(len(order), MOST_NAMED) + 1.2
        figure, charts = panels(1, len(terms), height, sharey=True)
        colours = [_colour(g) for g in self.group[order]]
        for axes, term, values in zip(charts, terms, bounds[:, order].T, strict=True):
            interval_rows(axes, pd.DataFrame(values, columns=["q2.5", "q50", "q97.5"]), colours)
            if not self.named:
                axes.collections[0].set(linewidth=0.7)
                axes.collections[1].set(sizes=[4])
            axes.axvline(0, color=GREY, lw=0.8, zorder=1)
            axes.set_title(term)
            axes.tick_params(axis="x", labelsize=8)
            axes.tick_params(axis="y", length=0)
        self._name(charts[0], order)
        self._legend(figure)
        caption = (
            "Each station's own coefficients, on the standardised log: medians, 95% intervals."
        )
        return Picture("cluster_coefficients", figure, caption)


def _counts(run: Run) -> Picture:
    shares = run.tables["group_counts"]
    figure, (axes,) = panels(height=2.4)
    axes.bar(shares["n_groups"], shares["probability"], color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="number of groups", ylabel="probability")
    axes.set_xlim(0.4, shares["n_groups"].max() + 1.6)
    caption = (
        "The number of groups in draws of the posterior. It tends to exceed the number shown "
        "above: a draw often splits off a few stations, but seldom the same ones."
    )
    return Picture("group_counts", figure, caption)
