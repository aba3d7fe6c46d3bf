"""One self-contained page, from sections of blocks. All text is escaped on the way in."""

import base64
import json
import logging
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader

from pmtorch.core.errors import counted, some
from pmtorch.core.network import Network

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

ROWS_IN_VIEW = 16
DIGITS: dict[Any, str] = {"lon": ".4f", "lat": ".4f", "x": ".7g", "y": ".7g", "year": ".0f"}
DIGITS |= {"r_hat": ".3f", "ess": ",.0f"}
NO_FONT = (
    "No font on this system has the characters %s, so the figures show boxes for them. Install one "
    "and run this again; on Debian or Ubuntu: apt install fonts-noto-core fonts-noto-cjk"
)


class UnfinishedPage(UserWarning):
    """A page could not be drawn to its end. The numbers beside it are whole."""


class Notice(NamedTuple):
    text: str
    level: Literal["good", "note", "warning"] = "note"


class Headline(NamedTuple):
    """One sentence, whose opening `figure` is set large. A `colour` is shown beside it."""

    figure: str
    rest: str
    colour: str = ""

    def __str__(self) -> str:
        return f"{self.figure} {self.rest}"


@dataclass(frozen=True)
class Noted:
    """A table's cell with a small note under its text. A `level` colours it.

    A `colour` is shown beside the text.
    """

    text: str
    note: str = ""
    level: Literal["", "good", "doubt", "warning"] = ""
    colour: str = ""

    def __str__(self) -> str:
        return f"{self.text} ({self.note})" if self.note else self.text


class Facts(NamedTuple):
    """Headline figures, as {label: value}."""

    values: dict[str, str]


class Table(NamedTuple):
    """The index is not shown. A long table scrolls, unless it is to be shown `whole`."""

    frame: pd.DataFrame
    caption: str = ""
    whole: bool = False


class Picture(NamedTuple):
    """Also saved as figures/<name>.png, with `sharpness` times the usual pixels an inch.

    Pictures that are `small` stand side by side where there is room.
    """

    name: str
    figure: "Figure"
    caption: str
    sharpness: float = 1
    small: bool = False


class Interactive(NamedTuple):
    """A Bokeh document."""

    document: Any
    caption: str


Block = str | Headline | Notice | Facts | Table | Picture | Interactive


class Section(NamedTuple):
    """A titled part of a page.

    The places `answer`, `map` and `details` make up the first screen: the map stands beside the
    other two, or on a phone between them. A `folded` section is closed until it is asked for.
    """

    title: str
    blocks: Sequence[Block]
    place: Literal["answer", "map", "details", "body", "folded"] = "body"


def unit(network: Network, before: str = "") -> str:
    """Return the readings' unit after `before`, or nothing if they have none."""
    return f"{before}µg/m³" if network.of_air else ""


def where(network: Network, word: str) -> str:
    """Return words for a title, such as " in Poland". A file's name is no place, and gives none."""
    is_a_file = network.name == "files" or re.search(r"\.[a-zA-Z]\w*\b", network.name)
    return "" if is_a_file and not network.place else f" {word} {network.title}"


def count_fact(number: int, noun: str) -> dict[str, str]:
    """Return a count as `Facts` holds it: {"station": "1"}, or {"stations": "1,200"}."""
    figure, _, label = counted(number, noun).partition(" ")
    return {label: figure}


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
        return f"{value:z.2g}"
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


def table_rows(frame: pd.DataFrame) -> list[list[Noted]]:
    """Return a table's cells row by row, each as text with any note."""
    return [
        [x if isinstance(x, Noted) else Noted(text) for x, text in zip(*row, strict=True)]
        for row in zip(frame.to_numpy(object), cells(frame), strict=True)
    ]


def write_page(
    folder: Path,
    title: str,
    network: Network | None,
    sections: Iterable[Section],
    doubts: Sequence[str] = (),
) -> None:
    """Write report.html, with the `doubts` above all else.

    The page describes and credits its `network`, and warns if that is simulated. A page that is not
    about any readings has none.

    Pass `sections` as a generator. Its figures are then drawn in the house style, and if one of
    them fails, the page ends there and says so, and the numbers already in `folder` are kept.
    """
    (folder / "figures").mkdir(exist_ok=True)
    simulated = network is not None and network.simulated
    shown = []
    undrawn: set[str] = set()
    failure = None
    try:
        with _house_style():
            for section in sections:
                blocks = [_shown(block, folder, simulated) for block in section.blocks]
                undrawn.update(*(block.get("undrawn", ()) for block in blocks))
                if blocks:
                    shown.append((section.title, blocks, section.place))
    except Exception as error:
        log.debug("The page failed.", exc_info=True)
        failure = _explained(error)
    libraries = []
    if any(block["kind"] == "interactive" for _, blocks, _ in shown for block in blocks):
        from bokeh.resources import Resources

        libraries = Resources("inline", components=["bokeh", "bokeh-widgets"]).js_raw
    templates = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True)
    templates.policies["json.dumps_kwargs"] = {}  # Bokeh needs its keys in their order
    html = templates.get_template("page.html").render(
        title=title,
        network=network,
        doubts=doubts,
        failure=failure,
        sections=shown,
        libraries=libraries,
        version=version("pmtorch"),
    )
    (folder / "report.html").write_text(html, encoding="utf-8")
    if undrawn:
        log.warning(NO_FONT, some(sorted(undrawn)))
    if failure:
        warnings.warn(failure, UnfinishedPage, stacklevel=2)


def _house_style() -> AbstractContextManager:
    try:
        from pmtorch.report.pictures import house_style
    except ImportError:  # the sections before the first figure can still be written
        return nullcontext()
    return house_style()


def _explained(error: Exception) -> str:
    cause = f"{type(error).__name__}: {error}".rstrip(".")
    if isinstance(error, ModuleNotFoundError) and error.name:
        library = error.name.partition(".")[0]
        cause = f"it needs {library}; install that with pip install {library}"
    return f"The report is unfinished ({cause}). The results in its folder are whole."


def _shown(block: Block, folder: Path, simulated: bool) -> dict[str, Any]:
    if isinstance(block, str):
        return {"kind": "text", "text": block}
    if isinstance(block, Headline):
        return {"kind": "headline", **block._asdict()}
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
            "rows": table_rows(frame),
            "long": len(frame) > ROWS_IN_VIEW and not block.whole,
        }
    from pmtorch.report.pictures import save_figure

    path = folder / "figures" / f"{block.name}.png"
    undrawn = save_figure(block.figure, path, simulated, block.sharpness)
    png = base64.b64encode(path.read_bytes()).decode()
    return {
        "kind": "picture",
        "caption": block.caption,
        "png": png,
        "small": block.small,
        "undrawn": undrawn,
    }
