"""Constant sparse matrices: by torch-sparse where it is installed, else by torch.sparse.

Nothing here may need a gradient: torch-sparse's product drops it without a word.
"""

import warnings
from collections.abc import Iterable, Sequence
from functools import cache
from types import ModuleType
from typing import NamedTuple, Self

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


def pair_keys(pairs: Iterable[np.ndarray], size: int) -> np.ndarray:
    """Return one number for each pair of rows [2, ...], whichever comes first."""
    first, second = pairs
    return np.maximum(first, second).astype(np.int64) * size + np.minimum(first, second)


def distinct(*keys: np.ndarray) -> np.ndarray:
    """Return each of the keys once, in order. NumPy's `unique` hashes, which is far slower."""
    ordered = np.sort(np.concatenate(keys, axis=None))
    return ordered[np.diff(ordered, prepend=-1) > 0]


class Forms(NamedTuple):
    """The quadratic forms of some matrices, with a coefficient for each pair of rows in any."""

    keys: np.ndarray  # the `pair_keys`, sorted
    entries: np.ndarray  # [matrices, keys]

    @classmethod
    def of(cls, matrices: Sequence[Tensor]) -> Self:
        own = [pair_keys(matrix.indices().numpy(), len(matrix)) for matrix in matrices]
        keys = distinct(*own)
        entries = [
            np.bincount(np.searchsorted(keys, places), matrix.values().numpy(), len(keys))
            for places, matrix in zip(own, matrices, strict=True)
        ]
        return cls(keys, np.stack(entries))


def _matrix(places: Tensor, numbers: Tensor, size: int) -> Tensor:
    with torch.sparse.check_sparse_tensor_invariants():
        return torch.sparse_coo_tensor(places, numbers, (size, size)).coalesce()
