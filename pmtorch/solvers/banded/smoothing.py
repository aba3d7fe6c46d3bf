"""The posterior of the daily series z and of the unknowns θ, for a batch of parameters."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from torch import Tensor

from pmtorch.core.batches import Room
from pmtorch.solvers.banded.elimination import Elimination, Parameters, daily_rows, daily_squares
from pmtorch.solvers.banded.readings import Readings
from pmtorch.solvers.linalg import Quadratic


class Days(NamedTuple):
    """The mean of z, its covariance, and its covariance with θ, each [days, batch, ...]."""

    first: int
    mean: Tensor
    covariance: Tensor
    with_unknowns: Tensor


class Smoothing:
    """What one call works out is kept for the next on the same days, if there is room."""

    # Of θ [batch, ...], once some days have been asked for.
    unknowns: Quadratic
    mean: Tensor
    covariance: Tensor

    def __init__(self, readings: Readings, given: Parameters) -> None:
        self.readings = readings
        self.given = given
        self._kept: tuple[slice, list[Days]] | None = None

    def pieces(self, days: slice, keep: bool) -> Iterable[Days]:
        """Give the days from the last one back. `keep` says that more calls will follow."""
        if self._kept is None or self._kept[0] != days:
            batch, _, size = self.given.factor.shape
            numbers = batch * (days.stop - days.start) * size * (size + self.readings.columns)
            is_asked_again = keep or batch > 1
            if not is_asked_again or numbers > Room.STORE.numbers(self.given.factor.device):
                return self._smoothed(days)
            self._kept = days, list(self._smoothed(days))
        return self._kept[1]

    def _smoothed(self, days: slice) -> Iterator[Days]:
        order = self.readings.order
        done = Elimination(self.readings, self.given)
        mean, covariance = done.moments_of_v()
        self.unknowns = done.unknowns
        self.mean = mean[:, :-1, 0]
        self.covariance = covariance[:, :-1, :-1]
        for moments in done.smoothed(covariance):
            first = moments.span.start * order - self.readings.lead
            parts = (
                daily_rows(-moments.solution @ mean, order)[..., 0],
                daily_squares(moments.square, order),
                daily_rows(moments.with_unknowns, order)[..., :-1],
            )
            wanted = slice(max(days.start - first, 0), max(days.stop - first, 0))
            piece = Days(max(first, days.start), *(x.flatten(0, 1)[wanted] for x in parts))
            if len(piece.mean):
                yield piece
            if first <= days.start:
                return
