"""The solver for lasting fields on meshes: y = Xβ + Au + a station's own effect + noise.

It factorises the sparse posterior precision of u, H = Q + A'WA, so that nothing here is quadratic
in the stations. Below, v = (β whitened by its prior, −1).
"""

import math
from functools import reduce
from typing import NamedTuple, Self, cast

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.core.batches import BYTES_PER_NUMBER, Room, batch_size, batches
from pmtorch.solvers.base import Factors, Posterior, Solver
from pmtorch.solvers.gram import GramSolver
from pmtorch.solvers.linalg import Quadratic, cholesky, standard_normal
from pmtorch.solvers.matrices import Matrices
from pmtorch.solvers.problem import LinearGaussian, Observations, Targets
from pmtorch.solvers.sparse.factor import Factor
from pmtorch.solvers.sparse.matern import Matern
from pmtorch.solvers.sparse.meshes import Interpolation, MarkovSpace, Meshes

# With more stations than this, the draws of their lasting effects would dwarf the rest of a run.
MOST_EFFECTS_REPORTED = 5000
# H loses its digits below this ratio of the noise's variance to the fields'.
LEAST_NOISE = 1e-6
# A gradient holds about so many tables of the factor's size, and of the readings' corners.
COPIES = 5


def _space(given: LinearGaussian) -> MarkovSpace:
    assert given.lasting
    return cast(MarkovSpace, given.lasting.space)


class Stations(NamedTuple):
    """Each station's readings as one, with its own effect integrated out."""

    means: Tensor  # of [X y] [..., stations, columns]
    weight: Tensor  # the precision of that mean around the fields [..., stations]
    left: Tensor  # the share of its own effect's variance that its readings leave unknown
    within: Tensor  # the Gram matrix of [X y] around those means
    noise: Tensor  # its variances, as the solver had them


class Conditioned(NamedTuple):
    """All that a posterior's moments need, which is small beside the factor."""

    stations: Stations
    solved: Tensor  # S [vertices, columns], such that u has the mean −Sv
    coefficients: Quadratic
    selected_inverse: Tensor


class SparseSolver(Solver):
    draws_each = False

    def __init__(self, observed: Observations, meshes: Meshes, stations: Interpolation) -> None:
        self.observed = observed
        self.meshes = meshes
        self.at_stations = stations
        is_flat = np.isinf(observed.prior_sd)
        self.sums = GramSolver(observed._replace(prior_sd=np.where(is_flat, 1, observed.prior_sd)))
        self.prior_precision = observed.tensor(np.diag([*~is_flat, 0]))
        # A flat prior has no normaliser to cancel the integral's power of 2π.
        self.of_flat_prior = is_flat.sum() * math.log(2 * math.pi) / 2
        self.has_repeats = np.isfinite(observed.response).sum(0).max() > 1
        self.reports_effects = len(stations.corners) <= MOST_EFFECTS_REPORTED
        plan = meshes.pattern.plan
        columns = len(is_flat) + 1
        moved = columns * (stations.corners.numel() + len(meshes.pattern.keys))
        self.flops = sum(stage.flops for stage in plan.stages) + 4.0 * columns * plan.stored
        self.bytes_per_density = COPIES * BYTES_PER_NUMBER * (plan.stored + moved)
        self._kept: dict[tuple[float, ...], Conditioned] = {}

    def on(self, observed: Observations) -> Self:
        return type(self)(observed, self.meshes, self.at_stations)

    def _matrices(self, given: LinearGaussian) -> Matrices:
        """The noise is kept off zero smoothly, so that a mode there has a curvature."""
        variance = reduce(torch.add, (field.variance for field in _space(given).fields()))
        noise = (given.noise**4 + (LEAST_NOISE * variance[..., None]) ** 4) ** 0.25
        return Matrices.of(given._replace(noise=noise, lasting=None), self.observed)

    def _stations(self, given: LinearGaussian, matrices: Matrices) -> Stations:
        weight, sums, whole = self.sums.totals(given, matrices)
        means = sums / weight.where(weight > 0, 1)[..., None]
        variance = _space(given).station_variance()
        ratio = torch.zeros_like(weight) if variance is None else variance[..., None] * weight
        left = 1 / (1 + ratio)
        # With no second reading anywhere, a small noise would leave only rounding errors here.
        within = whole - sums.mT @ means if self.has_repeats else torch.zeros_like(whole)
        return Stations(means, weight * left, left, within, matrices.noise)

    def _eliminated(
        self, fields: list[Matern], stations: Stations
    ) -> tuple[Factor, Tensor, Quadratic]:
        """Integrate u out, and return H's factor, S and the posterior of the whitened β.

        S minimises a sum of squares, so it may count as constant in that sum's gradient. Adding
        the squares up also keeps the digits that a Schur complement would lose.
        """
        pattern = self.meshes.pattern
        weight = stations.weight[..., None]
        entries = self.meshes.posterior_precision(fields, self.at_stations, stations.weight)
        batch = torch.broadcast_shapes(entries.shape[:-1], stations.means.shape[:-2])
        factor = Factor(pattern, entries.expand(*batch, -1))
        pulls = self.at_stations.transposed_times((weight * stations.means).detach(), pattern.size)
        solved = factor.solve(pulls)
        residuals = stations.means - self.at_stations.times(solved)
        gram = stations.within + residuals.mT @ (weight * residuals) + self.prior_precision
        for field, own in zip(fields, solved.split(self.meshes.sizes, -2), strict=True):
            white = field.whitened(own)
            gram = gram + white.mT @ white
        return factor, solved, Quadratic(cholesky(gram))

    def log_marginal(self, given: LinearGaussian) -> Tensor:
        matrices = self._matrices(given)
        stations = self._stations(given, matrices)
        fields = _space(given).fields()
        factor, _, coefficients = self._eliminated(fields, stations)
        of_priors = sum(field.log_determinant() for field in fields)
        determinants = of_priors + stations.left.log().sum(-1) - factor.log_determinant()
        of_noise = self.sums.log_normaliser(matrices.noise)
        value = coefficients.log_integral + determinants / 2 + of_noise + self.of_flat_prior
        return matrices.adjusted(value)

    @torch.no_grad()
    def conditioned(self, given: LinearGaussian) -> Conditioned:
        """It is kept, as a fit's tables and its predictions all ask at the same few values."""
        key = _space(given).key()
        if key not in self._kept:
            numbers = len(self.meshes.pattern.keys) + self.sums.terms * self.meshes.pattern.size
            if len(self._kept) >= batch_size(numbers, self.observed.device, Room.STORE):
                self._kept.popitem()
            stations = self._stations(given, self._matrices(given))
            factor, solved, coefficients = self._eliminated(_space(given).fields(), stations)
            self._kept[key] = Conditioned(stations, solved, coefficients, factor.selected_inverse())
        return self._kept[key]

    def posterior(self, given: LinearGaussian) -> "SparsePosterior":
        return SparsePosterior(self, given)


class _Drawn(NamedTuple):
    """Draws, each in a column."""

    v: Tensor
    departures: Tensor  # of u from its mean given β
    own: Tensor | None  # of the stations' own effects from their means given u and β


class _Places(NamedTuple):
    """At some places, the lasting components are `on_v`·v + `on_fields`·A(u + Sv) + the rest."""

    interpolation: Interpolation
    on_v: Tensor  # [places, columns]
    on_fields: Tensor  # [places]
    station: Tensor  # that each is, or −1


class SparsePosterior(Posterior):
    def __init__(self, solver: SparseSolver, given: LinearGaussian) -> None:
        self.solver = solver
        self.space = _space(given)
        self.prior_root = solver.sums.prior_root(given)
        self.stations, self.solved, self.coefficients, self.inverse = solver.conditioned(given)
        self.noise = self.stations.noise
        self.station_variance = self.space.station_variance()
        self._drawn: _Drawn | None = None

    @property
    def unknowns(self) -> "_Unknowns":  # type: ignore[override]
        return _Unknowns(self)

    def places(self, interpolation: Interpolation, stations: np.ndarray) -> _Places:
        station = torch.as_tensor(stations, device=self.noise.device)
        left = self.stations.left[station].where(station >= 0, 1)[:, None]
        on_v = -left * interpolation.times(self.solved) - (1 - left) * self.stations.means[station]
        return _Places(interpolation, on_v, left[:, 0], station)

    def _at(self, targets: Targets) -> _Places:
        return self.places(_space(targets.given).at_targets(), targets.stations)

    def moments(self, places: Targets, keep: bool = True) -> tuple[Tensor, Tensor]:
        here = self._at(places)
        on_beta = places.design @ self.prior_root + here.on_v[:, :-1]
        variance = (on_beta @ self.coefficients.root).square().sum(-1)
        variance += here.on_fields.square() * here.interpolation.variances(self.inverse)
        if self.station_variance is not None:
            variance += here.on_fields * self.station_variance
        return on_beta @ self.coefficients.mean - here.on_v[:, -1], variance

    def factor(self) -> Factor:
        """Return H's factor, which is made anew since it is too large to keep."""
        meshes = self.solver.meshes
        stations = self.solver.at_stations
        entries = meshes.posterior_precision(self.space.fields(), stations, self.stations.weight)
        return Factor(meshes.pattern, entries)

    def drawn(self, factor: Factor, count: int) -> _Drawn:
        v = pad(self.coefficients.draw(count), (0, 1), value=-1).T
        own = None
        if self.station_variance is not None:
            sd = (self.station_variance * self.stations.left).sqrt()[:, None]
            own = sd * standard_normal((len(sd), count), sd)
        return _Drawn(v, factor.draws(count), own)

    def beta_and_lasting(self, here: _Places, drawn: _Drawn) -> tuple[Tensor, Tensor]:
        """Return their draws, each in a row. A new place's own effect is left out."""
        fields = here.on_fields[:, None] * here.interpolation.times(drawn.departures)
        lasting = here.on_v @ drawn.v + fields
        if drawn.own is not None:
            lasting += drawn.own[here.station] * (here.station >= 0)[:, None]
        return (self.prior_root @ drawn.v[:-1]).T, lasting.T

    def factors(self, places: Targets, count: int) -> Factors:
        if self._drawn is None or self._drawn.v.shape[1] != count:
            self._drawn = self.drawn(self.factor(), count)
        here = self._at(places)
        variance = (
            self.noise.new_zeros(()) if self.station_variance is None else self.station_variance
        )
        return Factors(*self.beta_and_lasting(here, self._drawn), variance * (here.station < 0))


class _Unknowns(NamedTuple):
    """The lasting effects at the stations, if they are few enough to report, and then β."""

    posterior: SparsePosterior

    def _at_stations(self) -> _Places:
        interpolation = self.posterior.solver.at_stations
        return self.posterior.places(interpolation, np.arange(len(interpolation.corners)))

    @property
    def mean(self) -> Tensor:
        white = self.posterior.coefficients.mean
        beta = self.posterior.prior_root @ white
        if not self.posterior.solver.reports_effects:
            return beta
        return torch.cat([self._at_stations().on_v @ pad(white, (0, 1), value=-1), beta])

    def draw(self, count: int) -> Tensor:
        posterior = self.posterior
        if not posterior.solver.reports_effects:
            return posterior.coefficients.draw(count) @ posterior.prior_root.T
        here = self._at_stations()
        factor = posterior.factor()
        rows = here.on_v.new_empty(count, len(here.on_v) + len(posterior.prior_root))
        numbers_each = factor.plan.height + here.interpolation.corners.numel()
        for span in batches(count, numbers_each, rows.device):
            drawn = posterior.drawn(factor, span.stop - span.start)
            beta, lasting = posterior.beta_and_lasting(here, drawn)
            rows[span] = torch.cat([lasting, beta], 1)
        return rows
