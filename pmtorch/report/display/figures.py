"""A page's figure, made fit to be shown and saved by a user, long after it was drawn."""

import logging
from collections.abc import Iterable
from io import BytesIO
from typing import Any, NamedTuple, cast

import matplotlib.style
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from pmtorch.core.errors import InputError, some
from pmtorch.report.fonts import lend_fonts
from pmtorch.report.page import NO_FONT, Picture
from pmtorch.report.pictures import house_style, mark_simulated

log = logging.getLogger(__name__)

# A notebook shows a figure at this many pixels an inch, and is sent more for a sharp screen.
SHOWN_DPI = 90
SENT_DPI = 150


class Offer(NamedTuple):
    """The pictures of an object. Each is drawn only when the search for a name reaches it.

    The main picture is the one named `main`, or the first if there is none of that name.
    """

    pictures: Iterable[Picture]
    simulated: bool = False
    main: str | None = None


class ReportFigure(Figure):
    """A figure that keeps the pages' style whenever it is drawn, and shows itself in a notebook.

    pyplot does not know of it, so a notebook shows it once, and it need not be closed.
    """

    caption = ""

    def draw(self, renderer: RendererBase) -> None:
        # Matplotlib makes the labels of ticks as it draws, from the settings of that moment.
        with house_style():
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:  # type: ignore[override]
        """Save it as `matplotlib.figure.Figure.savefig` does, with the pages' defaults."""
        defaults: dict[str, Any] = {"bbox_inches": "tight", "facecolor": self.get_facecolor()}
        if options.get("transparent"):
            del defaults["facecolor"]
        with house_style():
            super().savefig(fname, **defaults | options)

    def show(self, warn: bool = True) -> None:
        """Show it in its window, or say how to see a figure that has none."""
        if self.canvas.manager is None:
            raise InputError(
                "This figure has no window. In a notebook, end a cell with it, or call "
                'display(figure). Elsewhere, write it with figure.savefig("name.png").'
            )
        super().show(warn)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        png = BytesIO()
        self.savefig(png, format="png", dpi=SENT_DPI)
        return png.getvalue(), {"width": round(SHOWN_DPI * self.get_figwidth())}


def chosen(offer: Offer, name: str | None) -> Figure:
    """Draw the picture of this name, or else the main one, whatever style the user has set."""
    if not isinstance(name, str | None):
        raise InputError(
            f"plot takes the name of a figure, and was given a {type(name).__name__}. "
            "plot() draws the main figure."
        )
    with matplotlib.style.context("default"), house_style():
        return _finished(_found(offer, name), offer.simulated)


def _found(offer: Offer, name: str | None) -> Picture:
    wanted = offer.main if name is None else name
    passed: dict[str, Picture] = {}
    for picture in offer.pictures:
        if wanted in (None, picture.name):
            return picture
        passed.setdefault(picture.name, picture)
    if not passed:
        raise InputError("This has no figure. Its tables hold all that there is to see.")
    if name is None:
        return next(iter(passed.values()))
    raise InputError(f"There is no figure “{name}” here. Choose one of: {', '.join(passed)}.")


def _finished(picture: Picture, simulated: bool) -> ReportFigure:
    # The pages' own functions make the figure, so it can take its class only afterwards.
    picture.figure.__class__ = ReportFigure
    figure = cast(ReportFigure, picture.figure)
    figure.caption = picture.caption
    if simulated:
        mark_simulated(figure)
    if undrawn := lend_fonts(figure):
        log.warning(NO_FONT, some(sorted(undrawn)))
    # Axes of a fixed shape need two passes, of which the second comes when the figure is shown.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    return figure
