"""The posterior of θ, the lasting effects and then β, from the whitened readings."""

import math
from abc import ABC, abstractmethod

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import splu
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.linalg import Quadratic, cholesky, diagonal, identity, solve_lower
from pmtorch.solvers.neighbours.fields import SparseSpace, is_large
from pmtorch.solvers.neighbours.readings import Readings
from pmtorch.solvers.neighbours.whitening import Gram
from pmtorch.solvers.problem import LinearGaussian


class Unknowns(ABC):
    size: int
    reported: Quadratic  # of the last of them: all, or β alone

    @abstractmethod
    def solve(self, pull: Tensor) -> Tensor:
        """Their covariance times `pull` [size, columns]."""

    @abstractmethod
    def coloured(self, normal: Tensor) -> Tensor:
        """Draws about their mean, from standard normals [size, columns]."""

    def probes(self, count: int) -> Tensor:
        """Columns P with PP' their covariance: exactly if that takes at most `count`, and else on
        average. They are the same at every call."""
        like = self.reported.factor
        if self.size <= count:
            return self.coloured(identity(self.size, like))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.size, count))
        return self.coloured(like.new_tensor(signs)) / math.sqrt(count)


def unknowns_of(readings: Readings, given: LinearGaussian, gram: Gram) -> Unknowns:
    prior_root = readings.prior_root(given)
    if given.lasting and is_large(readings.stations):
        lasting = SparseSpace(given.lasting.space.among, readings.xyz)
        return SparseUnknowns(gram, prior_root, lasting)
    return DenseUnknowns(gram.whole(), prior_root, readings.of_effects(given))


class DenseUnknowns(Unknowns):
    """`lasting` is the prior covariance of the effects, and `prior_root` the factor of β's."""

    def __init__(self, gram: Tensor, prior_root: Tensor, lasting: Tensor | None) -> None:
        self.size, effects = len(gram) - 1, 0 if lasting is None else len(lasting)
        whitening = solve_lower(prior_root, identity(len(prior_root), prior_root))
        precision = pad(whitening.T @ whitening, (effects, 1, effects, 1))
        half = -diagonal(prior_root).log().sum()
        if lasting is not None:
            root = cholesky(lasting)
            precision[:effects, :effects] = torch.cholesky_inverse(root.nan_to_num(1.0))
            half = half - diagonal(root).log().sum()
        self.reported = Quadratic(cholesky(gram + precision))
        self.log_integral = half + self.reported.log_integral

    def solve(self, pull: Tensor) -> Tensor:
        return self.coloured(solve_lower(self.reported.factor[:-1, :-1], pull))

    def coloured(self, normal: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self.reported.factor[:-1, :-1].T, normal, upper=True)


class SparseUnknowns(Unknowns):
    """The effects are eliminated by a sparse factorisation on the host, which leaves β."""

    def __init__(self, gram: Gram, prior_root: Tensor, prior: SparseSpace) -> None:
        self.effects, self.size = len(gram.across), len(gram.across) + len(prior_root)
        precision = sparse.csc_array(gram.among_effects() + prior.precision())
        symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        self.factor = splu(precision, "MMD_AT_PLUS_A", **symmetric)
        explained = self._given_beta(gram.across)
        self.beta = DenseUnknowns(gram.shared - gram.across.T @ explained, prior_root, None)
        self.reported, self.on_beta = self.beta.reported, explained[:, :-1]

    def _given_beta(self, pull: Tensor) -> Tensor:
        return pull.new_tensor(self.factor.solve(pull.cpu().numpy()))

    def solve(self, pull: Tensor) -> Tensor:
        own, shared = pull[: self.effects], pull[self.effects :]
        beta = self.beta.solve(shared - self.on_beta.T @ own)
        return torch.cat([self._given_beta(own) - self.on_beta @ beta, beta])

    def coloured(self, normal: Tensor) -> Tensor:
        # With no pivoting, the precision is L diag(U) L' in the factor's order.
        scaled = self.factor.U.diagonal()[:, None] ** 0.5 * normal[: self.effects].cpu().numpy()
        pull = normal.new_tensor((self.factor.L @ scaled)[self.factor.perm_r])
        beta = self.beta.coloured(normal[self.effects :])
        return torch.cat([self._given_beta(pull) - self.on_beta @ beta, beta])
