"""Constant sparse matrices: by torch-sparse where it is installed, else by torch.sparse.

Nothing here may need a gradient: torch-sparse's product drops it without a word.
"""

import warnings
from functools import cache
from types import ModuleType

import numpy as np
import torch
from scipy.sparse import csc_array
from torch import Tensor


@cache
def _extension() -> ModuleType | None:
    try:
        import torch_sparse
    except (ImportError, OSError):
        return None
    return torch_sparse


def assemble(indices: np.ndarray, values: np.ndarray, size: int) -> Tensor:
    """A square matrix from indices [2, entries]. Entries in the same place add up."""
    places, numbers = torch.from_numpy(indices.astype(np.int64)), torch.from_numpy(values)
    if extension := _extension():
        places, numbers = extension.coalesce(places, numbers, size, size)
    return _matrix(places, numbers, size)


def product(first: Tensor, second: Tensor) -> Tensor:
    size = len(first)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse")  # that it is in beta
        if extension := _extension():
            entries = first.indices(), first.values(), second.indices(), second.values()
            places, numbers = extension.spspmm(*entries, size, size, size)
            return _matrix(places, numbers, size)
        return torch.sparse.mm(first, second).coalesce()


def to_scipy(matrix: Tensor) -> csc_array:
    return csc_array((matrix.values().numpy(), tuple(matrix.indices().numpy())), matrix.shape)


def _matrix(places: Tensor, numbers: Tensor, size: int) -> Tensor:
    with torch.sparse.check_sparse_tensor_invariants():
        return torch.sparse_coo_tensor(places, numbers, (size, size)).coalesce()
