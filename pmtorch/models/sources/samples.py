"""A network's speciated readings as tensors, each species in units of its own mean."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import torch
import xarray as xr
from torch import Tensor

from pmtorch.core.errors import InputError, some, suggest
from pmtorch.core.network import Network
from pmtorch.models.sources.options import Options

FEWEST_SAMPLES = 10
FEWEST_MEASURED = 3


class Cells(NamedTuple):
    """Some cells of the [stations, days, species] grid, as flat lists."""

    flat: Tensor
    species: Tensor
    value: Tensor  # of a censored cell, its limit
    known_variance: Tensor


@dataclass(frozen=True)
class Samples:
    species: list[str]
    dates: pd.DatetimeIndex  # on which any station took a sample
    size: Tensor  # [species], µg/m³
    measured: Cells
    censored: Cells
    shape: tuple[int, int, int]  # stations, days, species

    @classmethod
    def of(cls, network: Network, options: Options, device: torch.device) -> Self:
        table = _chosen(network, options)
        value = table["value"].to_numpy()
        uncertainty, limit = (
            table[name].to_numpy() if name in table else np.full_like(value, np.nan)
            for name in ("uncertainty", "detection_limit")
        )
        if options.zeros == "censored":
            least = np.where(value > 0, value, np.inf).min((0, 1))
            limit = np.where((value == 0) & ~(limit > 0), least, limit)
        under = value < limit
        measured = np.isfinite(value) & ~under
        species = [str(name) for name in table["species"].to_numpy()]
        _check(value, measured, species)
        size = np.nanmean(np.abs(value), (0, 1))

        def cells(mask: np.ndarray, values: np.ndarray) -> Cells:
            index = np.flatnonzero(mask)
            variance = np.nan_to_num(uncertainty / size) ** 2
            parts = index, index % len(size), (values / size)[mask], variance[mask]
            return Cells(*(torch.as_tensor(part, device=device) for part in parts))

        dates = pd.DatetimeIndex(table["date"].to_numpy())
        sizes = torch.as_tensor(size, device=device)
        return cls(species, dates, sizes, cells(measured, value), cells(under, limit), value.shape)

    def grid(self, measured: Tensor, censored: Tensor) -> Tensor:
        """Values of the cells on [stations, days, species], with zero in a gap."""
        flat = measured.new_zeros(math.prod(self.shape))
        flat[self.measured.flat], flat[self.censored.flat] = measured, censored
        return flat.reshape(self.shape)

    @property
    def filled(self) -> Tensor:
        """The readings, with half the limit in a censored cell."""
        return self.grid(self.measured.value, self.censored.value / 2)

    @property
    def present(self) -> Tensor:
        ones = (torch.ones_like(cells.value) for cells in (self.measured, self.censored))
        return self.grid(*ones).bool()


def _chosen(network: Network, options: Options) -> xr.Dataset:
    if network.species is None:
        raise InputError(
            f"model=sources needs speciated readings, and {network.name} has none. Use data=csn, "
            "or data=files with the columns station, date, species and value; "
            "`pmtorch simulate model=sources` writes an example."
        )
    names = [str(name) for name in network.species["species"].to_numpy()]
    for name in options.exclude:
        if name not in names:
            raise InputError(
                f"model.exclude names {name}, which is no species. {suggest(name, names)}"
            )
    table = network.species.drop_sel(species=options.exclude)
    sampled = table["value"].notnull().any(["station", "species"])
    return table.isel(date=sampled.to_numpy()).transpose("station", "date", "species").astype(float)


def _check(value: np.ndarray, measured: np.ndarray, species: list[str]) -> None:
    samples = int(np.isfinite(value).any(-1).sum())
    if len(species) < 2 or samples < FEWEST_SAMPLES:
        raise InputError(
            f"model=sources needs 2 species and {FEWEST_SAMPLES} samples at least; there are "
            f"{len(species)} and {samples}. Widen data.start and data.end, or add species."
        )
    distinct = [len(np.unique(value[..., c][measured[..., c]])) for c in range(len(species))]
    scarce = [name for name, n in zip(species, distinct, strict=True) if n < FEWEST_MEASURED]
    if scarce:
        listed = ",".join(f'"{name}"' for name in scarce)
        raise InputError(
            f"Too few different values above the detection limit to fit: {some(scarce)}. "
            f"Leave them out with 'model.exclude=[{listed}]'"
        )
