"""Products and inverses whose result is symmetric, at little more than half the usual cost.

Torch has no call for such a product, so large ones go panel by panel. None is differentiable.
"""

from itertools import pairwise

import torch
from torch import Tensor

from pmtorch.core.batches import is_accelerator
from pmtorch.solvers.linalg import cholesky, diagonal, identity, solve_lower

PANEL = 96
# LAPACK is several times slower than a matrix product, so it gets only small matrices.
LARGEST_FACTORED = 96


def _panels(matrix: Tensor) -> list[tuple[int, int]]:
    """An accelerator takes one panel, as further operations cost it more than they save."""
    size = matrix.shape[-1]
    count = 1 if is_accelerator(matrix.device) else max(1, round(size / PANEL))
    return list(pairwise(size * number // count for number in range(count + 1)))


def add_lower_(total: Tensor, left: Tensor, right: Tensor) -> Tensor:
    """total += left @ right on [batch, n, n], right in the lower triangle at least."""
    for first, stop in _panels(total):
        total[:, first:stop, :stop].baddbmm_(left[:, first:stop], right[:, :, :stop])
    return total


def mirror_(total: Tensor) -> Tensor:
    """Fill in what `add_lower_` left out."""
    for first, stop in _panels(total)[1:]:
        total[:, :first, first:stop] = total[:, first:stop, :first].mT
    return total


def add_symmetric_(total: Tensor, left: Tensor, right: Tensor) -> Tensor:
    return mirror_(add_lower_(total, left, right))


def inverse(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Of a positive definite matrix, with its log determinant; NaN for any other."""
    size = matrix.shape[-1]
    if size <= LARGEST_FACTORED or is_accelerator(matrix.device):
        factor = cholesky(matrix)
        root = solve_lower(factor, identity(size, matrix))
        return root.mT @ root, 2 * diagonal(factor).log().sum(-1)
    root, log_determinant = _inverse_root(matrix.flatten(0, -3))
    result = torch.empty_like(root)
    for first, stop in _panels(matrix):
        result[:, first:stop, :stop] = root[:, first:, first:stop].mT @ root[:, first:, :stop]
    return mirror_(result).view(matrix.shape), log_determinant.view(matrix.shape[:-2])


def _inverse_root(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """L⁻¹ for the Cholesky factor L, by halves."""
    size = matrix.shape[-1]
    if size <= LARGEST_FACTORED:
        factor = cholesky(matrix)
        return solve_lower(factor, identity(size, matrix)), 2 * diagonal(factor).log().sum(-1)
    half = size // 2
    top, top_determinant = _inverse_root(matrix[:, :half, :half])
    side = matrix[:, half:, :half] @ top.mT
    bottom, rest = _inverse_root(matrix[:, half:, half:].baddbmm(side, side.mT, alpha=-1))
    root = matrix.new_zeros(matrix.shape)
    root[:, :half, :half], root[:, half:, half:] = top, bottom
    root[:, half:, :half].baddbmm_(bottom, side @ top, alpha=-1)
    return root, top_determinant + rest
