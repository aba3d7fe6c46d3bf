"""A container for ArviZ 0.x, whose functions refuse the xarray DataTree that ArviZ 1 takes.

It also reads like a DataTree, so that one program serves with either ArviZ.
"""

from collections.abc import Mapping
from typing import Any, Self

import arviz
import xarray as xr


class Group(xr.Dataset):
    """A Dataset that gives itself up in the ways that a DataTree's node does."""

    __slots__ = ()

    def to_dataset(self, inherit: bool = True) -> xr.Dataset:
        """Return a plain Dataset. There are no coordinates to inherit, as the root is empty."""
        return xr.Dataset(self.data_vars, self.coords, self.attrs)

    @property
    def dataset(self) -> xr.Dataset:
        """The same as `to_dataset()`."""
        return self.to_dataset()

    ds = dataset


class GroupPaths(tuple[str, ...]):
    """The paths that `DataTree.groups` is. Called, as ArviZ does, it gives the groups' names."""

    def __call__(self) -> list[str]:
        return [path.removeprefix("/") for path in self if path != "/"]


class TreeLikeInferenceData(arviz.InferenceData):
    """An InferenceData that takes paths, and borrows the members that only a DataTree has."""

    @classmethod
    def of(cls, groups: Mapping[str, xr.Dataset]) -> Self:
        """Return a container of these groups."""
        nodes: dict[str, Any] = {
            name: Group(group.data_vars, group.coords, group.attrs)
            for name, group in groups.items()
        }
        return cls(**nodes)

    @property
    def groups(self) -> GroupPaths:  # type: ignore[override]
        """The groups' paths, or when called their names."""
        return GroupPaths(["/", *(f"/{name}" for name in self)])

    def __getitem__(self, key: str) -> Any:
        if "/" in key:
            return self.to_datatree()[key]
        return super().__getitem__(key)

    def __getattr__(self, name: str) -> Any:
        # Copying and unpickling ask for private names before there are any groups.
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.to_datatree(), name)
