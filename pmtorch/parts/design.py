"""The design matrix: the columns of some terms, side by side."""

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.core.weather import with_weather_filled
from pmtorch.parts.base import Draws
from pmtorch.parts.priors import read_prior
from pmtorch.parts.terms import LearntTerm, Term, require_values
from pmtorch.spatial.mesh import Mesh

# A term is lost among the earlier ones when this little of it is its own.
LEAST_OWN_PART = 1e-6
# A weak prior's sd, in sds of the response for a change of one sd in the column.
WEAK_SD = 2.5
WEAK_LEVEL_SD = 10


class Needs(NamedTuple):
    """What a prediction needs besides a place and a day."""

    lasting: tuple[str, ...] = ()  # columns of the stations
    weather: tuple[str, ...] = ()
    longest_lag: int = 0
    positive: tuple[str, ...] = ()  # those of both that must not fall to zero or below
    groups: tuple[str, ...] = ()  # columns of labels, which a place may have or lack
    # The user's own meshes, by the prefix of their tables. A place must lie in each.
    meshes: Mapping[str, Mesh] = {}

    @classmethod
    def of(cls, terms: Sequence[Term], network: Network) -> Self:
        variables = dict.fromkeys(name for term in terms for name in term.variables)
        return cls(
            tuple(name for name in variables if name not in network.weather),
            tuple(name for name in variables if name in network.weather),
            max((term.longest_lag for term in terms), default=0),
            tuple(name for term in terms for name in term.positive),
        )


class Design:
    """The terms whose prior is learnt come last."""

    def __init__(self, terms: Sequence[Term], network: Network, level: Term | None = None) -> None:
        """`level` is put first, unless a term supplies one."""
        for term in terms:
            term.learn(network)
        self.learnt = [term for term in terms if isinstance(term, LearntTerm)]
        fixed = [term for term in terms if not isinstance(term, LearntTerm)]
        if level and not any(term.has_level for term in terms):
            fixed.insert(0, level)
        for line in (term.line for term in self.learnt):
            if line and not any(line.names[0] in term.names for term in fixed):
                fixed.append(line)
        self.terms = [*fixed, *self.learnt]
        self.names = [name for term in self.terms for name in term.names]
        self.fixed_names = [name for term in fixed for name in term.names]
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            raise InputError(f"The model has the term {twice[0]} twice. Take one of them out.")
        self.needs = Needs.of(self.terms, network)

    def columns_of(self, term: LearntTerm) -> slice:
        first = self.names.index(term.names[0])
        return slice(first, first + len(term.names))

    def prior_root(self, values: Draws, sd: Tensor) -> Tensor | None:
        """Return the lower factor of the coefficients' prior covariance, if any of it is learnt.

        `sd` holds the others' prior sds.
        """
        if not self.learnt:
            return None
        size = len(self.names)
        fixed = len(self.fixed_names)
        root = pad(sd[:fixed], (0, size - fixed)).diag()
        for term in self.learnt:
            columns = self.columns_of(term)
            root = root + pad(term.prior_root(values), (columns.start, size - columns.stop) * 2)
        return root

    def named(self, coefficients: Tensor) -> Draws:
        """Split the coefficients [..., names] into `beta` and those of each learnt term."""
        learnt = {x.reported_as: coefficients[..., self.columns_of(x)] for x in self.learnt}
        return {"beta": coefficients[..., : len(self.fixed_names)], **learnt}

    def coefficients(self, values: Draws) -> Tensor:
        """Join what `named` has split."""
        return torch.cat([values["beta"], *(values[x.reported_as] for x in self.learnt)], -1)

    def given(self, network: Network) -> Self:
        other = copy.copy(self)
        other.terms = [term.given(network) for term in self.terms]
        return other

    def at(self, sites: Sites) -> np.ndarray:
        """[days, places, names]."""
        matrix, first = np.empty((len(sites.days), len(sites.table), len(self.names))), 0
        for term in self.terms:
            columns = np.asarray(term.columns(sites), float)
            into = matrix[..., first : (first := first + len(term.names))]
            if columns.shape not in (
                (a, b, into.shape[2]) for a in (1, len(into)) for b in (1, into.shape[1])
            ):
                raise InputError(
                    f"{type(term).__name__}.columns gives the shape {columns.shape}. It should be "
                    f"(days, places, names) = {into.shape}, or have 1 for days or for places."
                )
            into[:] = columns
        return matrix

    def at_stations(self, network: Network) -> np.ndarray:
        """For a fit: finite everywhere, and true wherever there is a reading."""
        matrix = self.at(with_weather_filled(network, self.needs.weather)[0])
        require_values(matrix, self.names, network)
        return np.nan_to_num(matrix, copy=False)

    def prior(self, matrix: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients' means and sds, given `matrix` [readings, names]; flat is sd ∞."""
        rows, columns = list[tuple[float, ...]](), iter(matrix.T)
        for term in self.terms:
            for name, column in zip(term.names, columns, strict=False):
                if isinstance(term.prior, str) and term.prior == "flat":
                    rows.append((0.0, np.inf))
                elif term.prior is not None:
                    rows.append(read_prior(term.prior, f"beta[{name}]", normal=True).parameters)
                elif term.has_level and np.isin(column, (0, 1)).all():
                    rows.append((response.mean(), WEAK_LEVEL_SD * response.std()))
                else:
                    size = max(column.std(), 0.1 * np.abs(column).max()) or 1.0
                    rows.append((0.0, WEAK_SD * response.std() / size))
        mean, sd = np.reshape(rows, (-1, 2)).T
        return mean, sd

    def least_squares(self, matrix: np.ndarray, response: np.ndarray) -> np.ndarray:
        """The coefficients, for a `matrix` [readings, names] that tells its terms apart."""
        if len(matrix) <= len(self.names):
            raise InputError(
                f"A trend of {len(self.names)} terms needs more than {len(matrix)} readings. "
                "Lower the trend's order, or use fewer covariates."
            )
        orthogonal, triangle = np.linalg.qr(matrix)
        lost = np.abs(triangle.diagonal()) <= LEAST_OWN_PART * np.sqrt(len(matrix))
        if lost.any():
            raise InputError(
                f"The trend's term {self.names[lost.argmax()]} cannot be told from the others at "
                "these stations. Lower the trend's order, or take the covariate out."
            )
        return np.linalg.solve(triangle, orthogonal.T @ response)
