"""The uncertainty of a trained module's weights, as columns of the design."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.func import functional_call

from pmtorch.core.network import Sites
from pmtorch.parts.base import Draws
from pmtorch.parts.terms import LearntTerm

MOST_DIRECTIONS = 40
MOST_ROWS = 5000
STEP = 1e-5
POWER_ITERATIONS = 2
# A direction that moves the output less than this share of the first one's is left out.
NEGLIGIBLE = 1e-4


class Tangent(LearntTerm):
    """The slopes of a module's output along the directions of its weights that move it most.

    Their coefficients are standard normal, as the weights are, so this is the module linearised
    around its trained weights. `free` names those, and `inputs_at` gives [days, places, inputs].
    """

    def __init__(
        self,
        name: str,
        module: torch.nn.Module,
        free: Sequence[str],
        inputs_at: Callable[[Sites], Tensor],
        fitted_inputs: Tensor,
    ) -> None:
        self.module = module
        self.inputs_at = inputs_at
        self.weights = {key: x for key, x in module.named_parameters() if key in free}
        rows = np.random.default_rng(0).permutation(len(fitted_inputs))[:MOST_ROWS]
        self.directions = self._main_directions(fitted_inputs[rows.tolist()])
        self.reported_as = f"{name}_tangent"
        self.axis = f"{name}_basis"
        self.labels = list(range(1, len(self.directions) + 1))
        self.names = [f"{self.reported_as}[{label}]" for label in self.labels]

    def _output(self, move: Tensor, inputs: Tensor) -> Tensor:
        moves = move.split([weights.numel() for weights in self.weights.values()])
        pairs = zip(self.weights.items(), moves, strict=True)
        moved = {key: weights + own.view_as(weights) for (key, weights), own in pairs}
        return functional_call(self.module, moved, (inputs,)).flatten()

    def _slopes(self, directions: Tensor, inputs: Tensor) -> Tensor:
        """Return them [inputs, directions], by differences, which any module allows."""
        rises = (self._output(x, inputs) - self._output(-x, inputs) for x in STEP * directions)
        return torch.stack(list(rises), 1) / (2 * STEP)

    def _main_directions(self, inputs: Tensor) -> Tensor:
        """Return the Jacobian's leading right singular vectors, by power iteration."""
        size = sum(weights.numel() for weights in self.weights.values())
        shape = len(inputs), min(MOST_DIRECTIONS, size, len(inputs))
        outputs = inputs.new_tensor(np.random.default_rng(0).normal(size=shape))
        move = inputs.new_zeros(size, requires_grad=True)
        with torch.enable_grad():
            output = self._output(move, inputs)
        for _ in range(POWER_ITERATIONS):
            pulls = [torch.autograd.grad(output, move, x, retain_graph=True)[0] for x in outputs.T]
            directions = torch.linalg.qr(torch.stack(pulls, 1)).Q.T
            outputs, sizes, turn = torch.linalg.svd(self._slopes(directions, inputs), False)
        directions = (turn @ directions)[sizes >= NEGLIGIBLE * sizes[0]]
        # A saved run's coefficients must mean the same wherever it is opened.
        return directions * directions.take_along_dim(directions.abs().argmax(1, True), 1).sign()

    def columns(self, sites: Sites) -> np.ndarray:
        inputs = self.inputs_at(sites)
        slopes = self._slopes(self.directions, inputs.flatten(0, 1))
        return slopes.unflatten(0, inputs.shape[:2]).cpu().numpy()

    def prior_root(self, values: Draws) -> Tensor:
        return self.directions.new_ones(len(self.directions)).diag()
