"""The Gauss-Newton precision of the latent values, factored in three levels.

Each sample's local terms go first, then each day's, both in small blocks. What is left is dense,
and its size does not grow with the days: waves, delays, amplitudes and logits, in that order.
"""

import torch
from torch import Tensor
from torch.linalg import solve_triangular

from pmtorch.models.sources.equations import Equations, Latent, LatentPrior


def _times(matrices: Tensor, vectors: Tensor) -> Tensor:
    """[*blocks, k, k] on [batch, *blocks, k], without a copy of the matrices for each of batch."""
    return (matrices @ vectors.movedim(0, -1)).movedim(-1, 0)


def _inverse_root(precision: Tensor) -> Tensor:
    """L⁻¹, where L L' is the precision."""
    identity = torch.eye(precision.shape[-1], dtype=precision.dtype, device=precision.device)
    return solve_triangular(torch.linalg.cholesky(precision), identity, upper=False).contiguous()


def _wave_gram(time: Tensor, frequencies: Tensor, weights: Tensor) -> Tensor:
    """Σ weight · wave · wave' on [*each, waves, waves], for times [n] and weights [n, *each].

    A product of two harmonics is a sum of two others, so 4F sums give all (2F)² entries.
    """
    count = len(frequencies)
    angle = time[:, None] * frequencies[0] * torch.arange(2 * count + 1, device=time.device)
    cos, sin = (weights.movedim(0, -1) @ wave for wave in (angle.cos(), angle.sin()))
    a = torch.arange(count + 1, device=time.device)[:, None]
    plus, minus = a + a.T, a - a.T
    cos_cos = cos[..., minus.abs()] + cos[..., plus]
    sin_sin = (cos[..., minus.abs()] - cos[..., plus])[..., 1:, 1:]
    sin_cos = (sin[..., plus] + minus.sign() * sin[..., minus.abs()])[..., 1:, :]
    rows = torch.cat([cos_cos, sin_cos.mT], -1), torch.cat([sin_cos, sin_sin], -1)
    return torch.cat(rows, -2) / 2


class Curvature:
    """J' W J + the prior's precision + `correction` on u, where J = ∂level/∂latent at `x`.

    Einsum letters: i station, t day, k and l source, c and d species, m wave, b batch.
    """

    def __init__(
        self,
        equations: Equations,
        x: Latent,
        prior: LatentPrior,
        weights: Tensor,
        correction: Tensor,
    ) -> None:
        self.equations, self.weights = equations, weights
        course = equations.course(x)
        self.profiles = x.logits.softmax(-1)
        self.contributions, self.gain = equations.contributions(x.gamma, course)
        self._linearise(x, course)

        h, gain, sources = self.profiles, self.gain, equations.sources
        pairs = (h[:, None] * h).flatten(0, 1)
        gram = (weights @ pairs.T).unflatten(-1, (sources, sources))
        self.information = gram * gain[..., None] * gain[..., None, :] + correction.diag_embed()
        local_precision = prior.local_sd**-2
        self.local_root = _inverse_root(self.information + torch.diag(local_precision))
        self.local_covariance = self.local_root.mT @ self.local_root
        # The share of a change in the shared terms that the local ones leave standing.
        self.kept = self.local_covariance * local_precision
        marginal = self.information @ self.kept

        self.day_root = _inverse_root(marginal.sum(0) + torch.diag(prior.day_sd**-2))
        dense, with_days = self._dense(marginal)
        self.day_coupling = (self.day_root @ with_days).flatten(0, 1)
        if "day_sd" in prior.hyper:
            dense -= self.day_coupling.T @ self.day_coupling
        self.wave_information = dense.diagonal()[: x.waves.numel()].reshape(x.waves.shape)
        self.factor = torch.linalg.cholesky(dense + self._dense_prior(prior))

    def _linearise(self, x: Latent, course: Tensor) -> None:
        """∂u/∂(each dense part), with γ's effect written as a change in u."""
        equations, omega = self.equations, self.equations.frequencies
        self.delay = x.delay
        constant, a, b = x.waves.split([1, len(omega), len(omega)], -1)
        falling = torch.cat([0 * constant, -omega * b, omega * a], -1)
        self.by_delay = equations.smooth(falling, x.delay)
        self.by_gamma = torch.ones_like(course) if equations.options.positive else course
        # [1 or sources, stations, days, waves]: a basis vector turns as a coefficient does.
        self.by_waves = equations.delayed(equations.basis, x.delay.neg()[..., None])
        h = self.profiles
        self.by_logits = torch.diag_embed(h) - h[:, :, None] * h[:, None, :]
        # Which row of delays each source follows, [sources, rows].
        identity = torch.diag(torch.ones_like(h[:, 0]))
        self.delay_rows = identity if len(x.delay) > 1 else torch.ones_like(h[:, :1])

    def _dense(self, marginal: Tensor) -> tuple[Tensor, Tensor]:
        """The dense block and its coupling [days, sources, dense], without the local terms."""
        sources, (stations, _, _) = self.equations.sources, self.equations.samples.shape
        waves = self.by_waves.expand(sources, -1, -1, -1)
        g, h = self.contributions, self.profiles
        # ∂u_k / ∂(a station's own delays and amplitudes), on [i, t, k, own].
        own = torch.cat(
            [self.by_delay[..., None] * self.delay_rows, self.by_gamma.diag_embed()], -1
        )
        u_own = marginal @ own
        direct = self.gain[..., None] * h * self.weights[..., None, :]
        u_species = self.kept.mT @ direct

        own_own = torch.einsum("itka,itkb->abi", own, u_own).diag_embed().transpose(1, 2)
        waves_own = torch.cat([(waves[k].mT @ u_own[:, :, k]) for k in range(sources)], 1)
        waves_own = waves_own.permute(1, 2, 0).flatten(1)
        own_h = torch.einsum("itac,itl->ailc", own.mT @ u_species, g)
        waves_h = torch.stack(
            [
                waves[k].flatten(0, 1).T
                @ (g[..., None] * u_species[:, :, k, None]).flatten(2).flatten(0, 1)
                for k in range(sources)
            ]
        ).unflatten(-1, h.shape)
        whitened = self.local_root @ direct
        species = self.weights.diag_embed() - whitened.mT @ whitened
        h_h = torch.einsum("itkl,itcd->kcld", g[..., None] * g[..., None, :], species)

        def to_logits(block: Tensor) -> Tensor:
            return torch.einsum("...lc,lcd->...ld", block, self.by_logits).flatten(-2)

        waves_h, own_h = to_logits(waves_h).flatten(0, 1), to_logits(own_h).flatten(0, 1)
        h_h = to_logits(to_logits(h_h).permute(2, 0, 1))
        rows = [
            [self._waves_waves(waves, marginal), waves_own, waves_h],
            [waves_own.T, own_own.reshape(own.shape[-1] * stations, -1), own_h],
            [waves_h.T, own_h.T, h_h],
        ]
        day_waves = [
            marginal[..., k].permute(1, 2, 0) @ waves[k].transpose(0, 1) for k in range(sources)
        ]
        day_own = u_own.permute(1, 2, 3, 0).flatten(2)
        day_h = to_logits(torch.einsum("itkc,itl->tklc", u_species, g))
        dense = torch.cat([torch.cat(row, 1) for row in rows])
        return dense, torch.cat([*day_waves, day_own, day_h], -1)

    def _waves_waves(self, waves: Tensor, marginal: Tensor) -> Tensor:
        sources, size = len(waves), waves.shape[-1]
        if len(self.delay) == 1:
            time = self.equations.days - self.delay.mT
            gram = _wave_gram(time.flatten(), self.equations.frequencies, marginal.flatten(0, 1))
            return gram.transpose(1, 2).reshape(sources * size, -1)
        block = waves.new_empty(sources, size, sources, size)
        for k in range(sources):
            for other in range(k + 1):
                weighted = marginal[..., k, other, None] * waves[other]
                gram = waves[k].flatten(0, 1).T @ weighted.flatten(0, 1)
                block[k, :, other], block[other, :, k] = gram, gram.T
        return block.reshape(sources * size, -1)

    def _dense_prior(self, prior: LatentPrior) -> Tensor:
        # The Dirichlet's curvature in h is carried over to the logits: at a maximum that is exact,
        # and it keeps the curvature of a species that a source all but lacks.
        h = self.profiles
        relative = self.by_logits / h[:, :, None]
        concentration = self.equations.options.priors.profile_concentration
        logits = concentration * relative.mT @ relative + h.shape[-1] ** -2
        return torch.block_diag(
            torch.diag(1 / prior.wave_variance.flatten()),
            *len(self.delay) * [prior.laws["delay"].precision_matrix],
            *prior.laws["gamma"].precision_matrix,
            *logits,
        )

    @property
    def log_determinant(self) -> Tensor:
        dense, day, local = (
            root.diagonal(dim1=-2, dim2=-1).log().sum()
            for root in (self.factor, self.day_root, self.local_root)
        )
        return 2 * (dense - day - local)

    def _parts(self, flat: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        x = self.equations.split(flat)
        return flat[:, : len(self.factor)], x.day, x.local

    def _shared(self, dense: Tensor, day: Tensor) -> tuple[Tensor, Tensor]:
        """How a batch of steps in the shared terms changes u, and the profiles."""
        local = day.new_zeros(len(day), self.gain.numel())
        step = self.equations.split(torch.cat([dense, day.flatten(1), local], 1))
        course = (
            self.equations.smooth(step.waves, self.delay)
            + self.by_delay * step.delay.mT[:, :, None]
            + self.by_gamma * step.gamma.mT[:, :, None]
            + day[:, None]
        )
        return course, torch.einsum("kcd,bkd->bkc", self.by_logits, step.logits)

    def colour(self, white: Tensor) -> Tensor:
        """R⁻¹ white, for the precision R'R: standard normal rows [batch, size] become draws."""
        dense, day, local = self._parts(white)
        dense = solve_triangular(self.factor, dense, upper=False, left=False)
        day = _times(self.day_root.mT, day - (dense @ self.day_coupling.T).reshape(day.shape))
        course, profiles = self._shared(dense, day)
        level = self.contributions @ profiles[:, None]
        score = _times(self.information, course)
        score = score + self.gain * ((self.weights * level) @ self.profiles.T)
        local = _times(self.local_root.mT, local - _times(self.local_root, score))
        return torch.cat([dense, day.flatten(1), local.flatten(1)], 1)

    def solve(self, gradient: Tensor) -> Tensor:
        """The precision's inverse on one vector: R⁻¹ R⁻ᵀ, and R⁻ᵀ is the adjoint of `colour`."""
        white = torch.zeros_like(gradient)[None].requires_grad_()
        with torch.enable_grad():
            (whitened,) = torch.autograd.grad(self.colour(white), white, gradient[None])
        return self.colour(whitened)[0]

    def dense_covariance(self) -> Tensor:
        return torch.cholesky_inverse(self.factor)

    def series_covariance(self) -> Tensor:
        """Of the smooth series on [i, t, k, l], given delays, amplitudes and profiles. Exact."""
        sources, size = self.equations.sources, self.by_waves.shape[-1]
        leading = self.factor[: sources * size, : sources * size]
        waves = self.by_waves.expand(sources, -1, -1, -1)
        rows = torch.cholesky_inverse(leading).reshape(sources, size, sources, size)
        each = (torch.einsum("itm,mln->litn", waves[k], rows[k]) for k in range(sources))
        return torch.stack([(one * waves).sum(-1).movedim(0, -1) for one in each], 2)

    def spreads(self, probes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Given delays, amplitudes and profiles: the covariance of u in each sample, and the
        variances of the day and local terms. What each block has of its own is exact; what it
        inherits from above is averaged over the standard normal `probes` [count, size]."""
        dense, day, _ = self._parts(probes)
        leading = self.by_waves.shape[-1] * self.equations.sources
        dense = torch.nn.functional.pad(dense[:, :leading], (0, dense.shape[1] - leading))
        dense = solve_triangular(self.factor, dense, upper=False, left=False)
        day = _times(self.day_root.mT, -(dense @ self.day_coupling.T).reshape(day.shape))
        course = self._shared(dense, day)[0].movedim(0, -1).contiguous()
        own_day = self.day_root.mT @ self.day_root
        shared = course @ course.mT / len(probes) + own_day
        absorbed = self.local_covariance @ self.information
        own_local = self.local_covariance.diagonal(dim1=-2, dim2=-1)
        return (
            self.local_covariance + self.kept @ shared @ self.kept.mT,
            own_day.diagonal(dim1=-2, dim2=-1) + day.square().mean(0),
            own_local + (absorbed @ shared * absorbed).sum(-1),
        )
