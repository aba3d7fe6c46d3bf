"""Small tables of a sum's covariance, in which neighbours look theirs up."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from pmtorch.solvers.problem import Process, Space


class HeldSpace:
    """A covariance among the stations, worked out once, whose pieces are then only looked up."""

    def __init__(self, space: Space) -> None:
        self.whole = space.among_anchors()
        self.with_anchors = space.with_anchors

    def among_anchors(self) -> Tensor:
        return self.whole

    def among(self, numbers: np.ndarray) -> Tensor:
        rows = torch.as_tensor(numbers, device=self.whole.device)
        return self.whole.index_select(0, rows).index_select(1, rows)


def lag_table(processes: Sequence[Process], places: np.ndarray, span: int) -> Tensor:
    """Return the covariance of their sum [places, places, lags from −span to span]."""
    in_space = torch.stack([process.space.among(places) for process in processes], -1)
    in_time = torch.stack([process.correlations(span + 1) for process in processes])
    return in_space @ torch.cat([in_time[:, 1:].flip(1), in_time], 1)
