"""Figures as PNG files. A page imports this, and so Matplotlib, only when it draws."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from pmtorch.report.fonts import lend_fonts
from pmtorch.report.style import GREY, RC


@contextmanager
def house_style() -> Iterator[None]:
    """Draw figures in the look that all of them share."""
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        # The page says once which characters no font has.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support .* natively")
        yield


def mark_simulated(figure: Figure) -> None:
    """Say in a figure's corner that its data are simulated."""
    figure.supxlabel("simulated data", x=0.995, ha="right", size=8, color=GREY)


def save_figure(figure: Figure, path: Path, simulated: bool, sharpness: float = 1) -> set[str]:
    """Write a figure, marked if its data are simulated. Return the characters that no font has."""
    if simulated:
        mark_simulated(figure)
    undrawn = lend_fonts(figure)
    dpi = sharpness * matplotlib.rcParams["savefig.dpi"]
    box = _laid_out(figure, dpi)
    figure.savefig(path, dpi=dpi, bbox_inches=box, pil_kwargs={"compress_level": 3})
    return undrawn


def _laid_out(figure: Figure, dpi: float) -> Bbox | None:
    """Fix its layout, or saving would draw it twice. Returns the box to save if something juts
    out, as a colour bar's labels can beside axes of a fixed shape."""
    if not (engine := figure.get_layout_engine()):
        return None
    fixed = any(x.get_aspect() != "auto" or x.get_box_aspect() for x in figure.axes)
    figure.set_dpi(dpi)
    for _ in range(1 + fixed):
        engine.execute(figure)
    figure.set_layout_engine(None)
    if not fixed:
        return None
    whole = Bbox.union([figure.bbox_inches, figure.get_tightbbox().padded(0.02)])
    return None if whole.bounds == figure.bbox_inches.bounds else whole
