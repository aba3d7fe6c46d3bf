"""What Python's objects show of themselves: the pages' figures, and a short table in a notebook."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(shown: Any, name: str | None) -> "Figure":
    """Return the figure of an object that has this name, or else its main one."""
    from pmtorch.report.display import figures, pictures  # a fit needs no Matplotlib

    return figures.chosen(pictures.offered(shown), name)


def html(shown: Any) -> str:
    """Return the HTML that a notebook shows for an object."""
    from pmtorch.report.display import summaries  # a fit needs no Matplotlib

    return summaries.rendered(summaries.summary_of(shown))
