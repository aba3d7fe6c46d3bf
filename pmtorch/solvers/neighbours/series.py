"""Products with the covariance in time of a scaled autoregression."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.problem import Process

SHORTEST_BLOCK = 16


class SeriesCovariance:
    """The covariance among the days of `scale` [days] times the process's series.

    The days go in blocks. An AR(p) series meets the days outside a block only through the p days
    on either side, so the covariance between two blocks has a basis of 2p columns. A product is
    then four matrix products, whatever the length of the record.
    """

    def __init__(self, process: Process, scale: Tensor, dtype: torch.dtype) -> None:
        assert process.pacf is not None
        days = len(scale)
        order = len(process.pacf)
        # This length balances the work within the blocks against that between them.
        count = math.ceil(days / max(SHORTEST_BLOCK, (8 * order**2 * days) ** (1 / 3)))
        length = math.ceil(days / count)
        correlations = process.correlations(count * length + order)

        steps = torch.arange(length, device=scale.device)
        earlier = correlations[steps[:, None] + torch.arange(1, order + 1, device=scale.device)]
        basis = torch.linalg.qr(torch.cat([earlier, earlier.flip(0)], 1)).Q
        blocks = torch.arange(count, device=scale.device)
        by_gap = correlations[(length * blocks[:, None, None] + steps[:, None] - steps).abs()]
        gaps = (blocks[:, None] - blocks).clamp(min=0)
        below = (basis.T @ by_gap @ basis)[gaps] * (gaps > 0)[..., None, None]
        below = below.transpose(1, 2).flatten(2).flatten(0, 1)

        scales = pad(scale, (0, count * length - days)).view(count, length, 1)
        self.within = (scales * by_gap[0] * scales.mT).to(dtype)
        self.basis = (scales * basis).to(dtype)
        self.between = (below + below.T).to(dtype)

    def times(self, values: Tensor) -> Tensor:
        """Return the covariance times `values` [days, ...]."""
        count, length, _ = self.basis.shape
        blocks = values.flatten(1)
        if missing := count * length - len(values):
            blocks = torch.cat([blocks, blocks.new_zeros(missing, blocks.shape[1])])
        blocks = blocks.unflatten(0, (count, length))
        sent = self.basis.mT @ blocks
        received = (self.between @ sent.flatten(0, 1)).view_as(sent)
        product = (self.within @ blocks).baddbmm_(self.basis, received)
        return product.flatten(0, 1)[: len(values)].view(values.shape)
