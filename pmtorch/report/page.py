"""One self-contained page, from sections of blocks. All text is escaped on the way in."""

import base64
import json
import math
import warnings
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from pmtorch.core.network import Network
from pmtorch.report.style import GREY, RC

ROWS_IN_VIEW = 16
DIGITS: dict[Any, str] = {"lon": ".4f", "lat": ".4f", "x": ".7g", "y": ".7g", "year": ".0f"}
DIGITS |= {"r_hat": ".3f", "ess": ",.0f"}


class Notice(NamedTuple):
    text: str
    level: Literal["good", "note", "warning"] = "note"


class Facts(NamedTuple):
    """Headline figures, as {label: value}."""

    values: dict[str, str]


class Table(NamedTuple):
    """The index is not shown. A long table scrolls."""

    frame: pd.DataFrame
    caption: str = ""


class Picture(NamedTuple):
    """Also saved as figures/<name>.png."""

    name: str
    figure: Figure
    caption: str


class Interactive(NamedTuple):
    """A Bokeh document."""

    document: Any
    caption: str


Block = str | Notice | Facts | Table | Picture | Interactive


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block]


def cell(value: Any) -> str:
    """A value as a person would write it."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return "–"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if not isinstance(value, float | np.floating):
        return str(value)
    size = float(f"{abs(value):.3g}")  # rounded, so that 0.9999 is written as 1.0 is
    if not 1e-4 <= size < 1e9:
        return f"{value:.2g}"
    return f"{value:,.{max(1, 2 - math.floor(math.log10(size)))}f}"


def cells(table: pd.DataFrame) -> list[list[str]]:
    """Row by row. Three digits would not tell places, or years, or R-hats apart."""
    columns = [
        [cell(x) if pd.isna(x) else f"{x:{DIGITS[name]}}" for x in column]
        if name in DIGITS and column.dtype.kind in "fi"
        else [cell(x) for x in column]
        for name, column in table.items()
    ]
    for number, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "M" and column.dt.hour.any():
            columns[number] = column.dt.strftime("%Y-%m-%d %H:%M").fillna("–").tolist()
    return [list(row) for row in zip(*columns, strict=True)]


def write_page(folder: Path, title: str, network: Network, sections: Iterable[Section]) -> None:
    """Pass `sections` as a generator: its figures are then drawn in the house style."""
    (folder / "figures").mkdir(exist_ok=True)
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the page and the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        shown = [
            (section.title, [_shown(block, folder, network) for block in section.blocks])
            for section in sections
            if section.blocks
        ]
    libraries = []
    if any(block["kind"] == "interactive" for _, blocks in shown for block in blocks):
        from bokeh.resources import Resources

        libraries = Resources("inline", components=["bokeh", "bokeh-widgets"]).js_raw
    templates = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True)
    templates.policies["json.dumps_kwargs"] = {}  # Bokeh needs its keys in their order
    html = templates.get_template("page.html").render(
        title=title,
        network=network,
        sections=shown,
        libraries=libraries,
        version=version("pmtorch"),
    )
    (folder / "report.html").write_text(html, encoding="utf-8")


def _shown(block: Block, folder: Path, network: Network) -> dict[str, Any]:
    if isinstance(block, str):
        return {"kind": "text", "text": block}
    if isinstance(block, Notice):
        return {"kind": "notice", **block._asdict()}
    if isinstance(block, Facts):
        return {"kind": "facts", "facts": block.values}
    if isinstance(block, Interactive):
        from bokeh.core.json_encoder import serialize_json

        document = json.loads(serialize_json(block.document.to_json(deferred=False)))
        item = {"doc": document, "root_id": block.document.roots[0].id}
        return {"kind": "interactive", "caption": block.caption, "item": item}
    if isinstance(block, Table):
        frame = block.frame
        return {
            "kind": "table",
            "caption": block.caption,
            "columns": [(name, column.dtype.kind in "fiu") for name, column in frame.items()],
            "rows": cells(frame),
            "long": len(frame) > ROWS_IN_VIEW,
        }
    if network.simulated:
        block.figure.supxlabel("simulated data", x=0.995, ha="right", size=8, color=GREY)
    path = folder / "figures" / f"{block.name}.png"
    block.figure.savefig(
        path, bbox_inches=_laid_out(block.figure), pil_kwargs={"compress_level": 3}
    )
    png = base64.b64encode(path.read_bytes()).decode()
    return {"kind": "picture", "caption": block.caption, "png": png}


def _laid_out(figure: Figure) -> Bbox | None:
    """Fix its layout, or saving would draw it twice. Returns the box to save if something juts
    out, as a colour bar's labels can beside axes of a fixed shape."""
    if not (engine := figure.get_layout_engine()):
        return None
    fixed = any(x.get_aspect() != "auto" or x.get_box_aspect() for x in figure.axes)
    figure.set_dpi(matplotlib.rcParams["savefig.dpi"])
    for _ in range(1 + fixed):
        engine.execute(figure)
    figure.set_layout_engine(None)
    if not fixed:
        return None
    whole = Bbox.union([figure.bbox_inches, figure.get_tightbbox().padded(0.02)])
    return None if whole.bounds == figure.bbox_inches.bounds else whole
