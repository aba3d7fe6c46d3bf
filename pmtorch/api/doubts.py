"""An answer's doubts, as Python's warnings."""

import warnings
from collections.abc import Iterable


def warn(doubts: Iterable[str]) -> None:
    """Warn of each doubt, at the line that called the public function."""
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
