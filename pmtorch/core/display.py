"""How an object shows itself: as a figure, and as a table in a notebook.

The figures and tables belong to `report`, which the layers below it may not import. So those layers
state only what they need, as `Display`, and the package hands one in when it is imported.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Display(Protocol):
    """What draws the figures and writes the tables."""

    def plot(self, shown: Any, name: str | None) -> "Figure": ...

    def html(self, shown: Any) -> str: ...


_display: Callable[[], Display]


def use(display: Callable[[], Display]) -> None:
    """Set the function that returns the display. It is called only when something is shown."""
    global _display
    _display = display


class Displayed:
    """An object that has figures, and that a notebook shows as a table."""

    def plot(self, name: str | None = None) -> "Figure":
        """Return one of the figures that the report draws of this object.

        Args:
            name: The figure's name. By default it is the main figure. The class's description
                lists the names, and so does the error for a wrong one.

        Returns:
            A Matplotlib figure. A notebook shows it, `figure.savefig("name.png")` writes it, and
                `figure.caption` says how to read it.

        Raises:
            InputError: This object has no figure of that name.
        """
        return _display().plot(self, name)

    def _repr_html_(self) -> str:
        return _display().html(self)


def short_repr(kind: str, about: str, warnings: int) -> str:
    """Return one line for `repr`, which says if there are warnings to read."""
    doubts = f"; read its {warnings} warning{'s' * (warnings > 1)}" if warnings else ""
    return f"<{kind} {about}{doubts}>"
