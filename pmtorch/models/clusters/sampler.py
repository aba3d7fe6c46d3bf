"""The Gibbs sampler of the clustering models. Every tensor leads with the chains."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from pmtorch.models.base import Draws
from pmtorch.models.clusters.allocation import Allocator, Groups, Readings
from pmtorch.models.clusters.findings import MOST_SIMILARITY_GAP, similarity_gap
from pmtorch.models.clusters.levels import Shared
from pmtorch.models.clusters.moves import accepts, log_prior, one_hot, positive_step
from pmtorch.models.clusters.splitting import split_or_merge
from pmtorch.models.clusters.transfers import transfer
from pmtorch.solvers.linalg import cholesky, solve_lower
from pmtorch.solvers.stationwise import Eliminated, Levels, decoupled, log_normal, times

# Proposals for log ρ take their sd from this range, evenly in the log, so that none needs tuning.
RHO_STEPS = (0.1, 1.5)
# How often each move is made in a sweep.
BLOCKED_ROUNDS = 2
SPLITS_AND_MERGES = 1
TRANSFERS = 4


class State(NamedTuple):
    """All else is Gaussian given these, and is drawn afresh in each sweep."""

    scales: Draws  # noise_variance, and alpha and rho if there are station effects
    correlation: Tensor  # of the station effects
    groups: Groups


class Effects(NamedTuple):
    mean: Tensor  # of each group
    stations: Tensor  # each station's (θ, w, β, −1), with β standardised: its Gram's columns
    root: Tensor  # the factor of the correlation


class ClusterSampler:
    def __init__(self, model: Any) -> None:
        """`model` is the `Clusters` that asks for it."""
        self.model, self.prior = model, model.mixture_prior
        self.stations, self.p = model.stations, len(model.clustered)
        self.spatial = model.options.station_effects
        self.allocator = Allocator(self.prior, model.grams)
        # θ is its group's mean plus a deviation, so its columns serve twice.
        columns = torch.arange(model.grams.shape[-1], device=model.grams.device)
        order = torch.cat([columns[: self.p + 1], columns[: self.p], columns[self.p + 1 :]])
        self.with_means = model.grams[:, :, order][..., order]
        self.own_rows, self.lasting = (
            model.grams[:, :, : self.p].contiguous(),
            model.lasting_columns,
        )

    def start(self, chains: int) -> State:
        """Scales from their priors, and random partitions: from one group to all of them."""
        model, like = self.model, self.model.grams
        scales = {"noise_variance": model.priors["noise_variance"].sample((chains,))}
        if self.spatial:
            scales["alpha"] = model.priors["alpha"].sample((chains,))
            scales["rho"] = model.priors["rho"].sample((chains,))
        used = torch.linspace(1, self.prior.groups, chains, device=like.device).round()
        labels = (like.new_empty(chains, self.stations).uniform_() * used[:, None]).long()
        variance = self.prior.variances(self.p, like).sample((chains,))
        groups = Groups(one_hot(labels, self.prior.groups, like), variance)
        return State(scales, model.station_correlation(scales), groups)

    def sweep(self, state: State) -> tuple[State, Draws]:
        state, effects = self.draw_effects(state)
        state = state._replace(scales=self.draw_scales(state.scales, effects))
        draw = self.record(state, effects)
        readings = self.readings(state.scales, effects)
        groups = self.allocator.at_once(state.groups, readings, BLOCKED_ROUNDS)
        for _ in range(SPLITS_AND_MERGES):
            groups = split_or_merge(self.prior, groups, readings)
        # Last, as it integrates out what the moves above hold still.
        shared = self.shared(state, effects, readings)
        groups = transfer(self.allocator, groups, readings, shared, TRANSFERS)
        return state._replace(groups=self.allocator.relabel(groups)), draw

    def watched(self, draws: Draws) -> Draws:
        both = self.model.partition_summaries(draws["allocation"]) | draws
        return {
            name: x for name, x in both.items() if name not in self.model.traits.label_switching
        }

    def agree(self, draws: Draws) -> bool:
        allocation = draws["allocation"].cpu().numpy()
        return len(allocation) == 1 or similarity_gap(allocation) < MOST_SIMILARITY_GAP

    def draw_effects(self, state: State) -> tuple[State, Effects]:
        """β and the groups' means, then α and ρ, w and θ, with the later ones integrated out."""
        members, variance = state.groups
        gram = self.model.weighted(self.with_means, state.scales)
        deviations = Eliminated.of(gram, members @ variance)
        levels = Levels.of(deviations.rest)
        factor = levels.factor(self.model.effect_covariance(state.scales, state.correlation))
        both = levels.grouped(factor, members, self.prior.mean_spread * variance).draw(1)[:, 0]
        mean = both[:, : self.prior.groups * self.p].view_as(variance)
        beta = both[:, None, self.prior.groups * self.p :].expand(-1, self.stations, -1)
        centre = members @ mean
        known = torch.cat([centre, beta, -torch.ones_like(centre[..., :1])], -1)

        w, root = torch.zeros_like(levels.weight), state.correlation
        if self.spatial:
            residuals = levels.residuals(known)
            state, factor = self.move_kernel(state, levels, factor, residuals)
            root = cholesky(state.correlation)
            w = levels.draw(factor, state.scales["alpha"][:, None, None] * root, residuals)
        theta = centre + deviations.draw(torch.cat([w[..., None], known], -1))
        stations = torch.cat([theta, w[..., None], known[..., self.p :]], -1)
        return state, Effects(mean, stations, root)

    def move_kernel(
        self, state: State, levels: Levels, factor: Tensor, residuals: Tensor
    ) -> tuple[State, Tensor]:
        """A Metropolis step on log α and log ρ. Returns the levels' factor there too."""
        model, old = self.model, state.scales
        shortest, longest = RHO_STEPS
        step = shortest * (longest / shortest) ** torch.rand_like(old["rho"])
        new = {
            "alpha": old["alpha"] * (torch.randn_like(step) / (2 * self.stations) ** 0.5).exp(),
            "rho": old["rho"] * (step * torch.randn_like(step)).exp(),
        }
        correlation = model.station_correlation(new)
        new_factor = levels.factor(model.effect_covariance(new, correlation))
        alpha, rho = (torch.stack([old[name], new[name]]) for name in ("alpha", "rho"))
        prior = log_prior(model.priors["alpha"], alpha) + log_prior(model.priors["rho"], rho)
        before, after = prior + (alpha * rho).log()
        gain = log_normal(new_factor, residuals) - log_normal(factor, residuals)
        taken = accepts(after - before + gain)
        scales = old | {name: value.where(taken, old[name]) for name, value in new.items()}
        correlation = correlation.where(taken[:, None, None], state.correlation)
        factor = new_factor.where(taken[:, None, None], factor)
        return State(scales, correlation, state.groups), factor

    def draw_scales(self, scales: Draws, effects: Effects) -> Draws:
        """The noise variances given the residuals, and α given w."""
        model, stations = self.model, effects.stations
        products = stations[..., None] * stations[..., None, :]
        squares = products.flatten(1) @ model.grams.flatten(1).T
        counts = model.counts

        def of_noise(noise: Tensor) -> Tensor:
            likelihood = -(counts * noise.log() + squares / noise) / 2
            return log_prior(model.variance_prior, noise) + likelihood

        old = scales["noise_variance"]
        noise = positive_step(of_noise, old.view_as(squares), (3 + counts / 2).rsqrt())
        scales = scales | {"noise_variance": noise.view_as(old)}
        if not self.spatial:
            return scales
        size = solve_lower(effects.root, stations[..., self.p, None]).square().sum((1, 2))

        def of_alpha(alpha: Tensor) -> Tensor:
            likelihood = -self.stations * alpha.log() - size / (2 * alpha.square())
            return log_prior(model.priors["alpha"], alpha) + likelihood

        alpha = positive_step(of_alpha, scales["alpha"], (2 * self.stations) ** -0.5)
        return scales | {"alpha": alpha}

    def readings(self, scales: Draws, effects: Effects) -> Readings:
        """The likelihood of θ given β and w, as an independent reading of each coefficient."""
        p, stations = self.p, effects.stations
        gram = self.model.weighted(self.own_rows, scales)
        information = -times(gram[..., p:], stations[..., p:])
        bound, auxiliary = decoupled(gram[..., :p], stations[..., :p])
        return Readings((information + auxiliary) / bound, bound.reciprocal())

    def shared(self, state: State, effects: Effects, readings: Readings) -> Shared | None:
        """If the level c is clustered: its readings with w and the lasting covariates put back."""
        if self.model.clustered[-1] != "c":
            return None
        w, beta = effects.stations[..., self.p], effects.stations[..., self.p + 1 : -1]
        covariance = self.model.effect_covariance(state.scales, state.correlation)
        covariance = (covariance + self.lasting @ self.lasting.T).expand(len(w), -1, -1)
        value = readings.value[..., -1] + w + (self.lasting * beta).sum(-1)
        return Shared(value, readings.noise[..., -1], covariance)

    def record(self, state: State, effects: Effects) -> Draws:
        model, p = self.model, self.p
        latent = {"w": effects.stations[..., p]} if self.spatial else {}
        return state.scales | {
            "sticks": self.prior.sticks(state.groups.sizes).sample(),
            "group_variance": state.groups.variance,
            "group_mean": effects.mean,
            "theta": effects.stations[..., :p],
            "beta": model.beta_mean + model.beta_sd * effects.stations[:, 0, p + 1 : -1],
            "allocation": state.groups.members.argmax(-1),
            **latent,
        }
