"""The Gibbs sampler of the clustering models. Every tensor leads with the chains."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.models.base import Draws
from pmtorch.models.clusters.allocation import Allocator, Groups, Readings
from pmtorch.models.clusters.findings import MOST_SIMILARITY_GAP, similarity_gap
from pmtorch.models.clusters.levels import Shared
from pmtorch.models.clusters.moves import accepts, log_prior, one_hot, positive_step
from pmtorch.models.clusters.splitting import split_or_merge
from pmtorch.models.clusters.transfers import transfer
from pmtorch.solvers.linalg import cholesky, solve_lower
from pmtorch.solvers.stationwise import Eliminated, Levels, OwnLikelihood, log_normal, times

# Proposals for log ρ take their sd from this range, evenly in the log, so that none needs tuning.
RHO_STEPS = (0.1, 1.5)
# How often each move is made in a sweep that has it.
SPLITS_AND_MERGES = 1
TRANSFERS = 4
# Large groups trade their members slowly, so more stations get more blocked rounds.
MOST_ROUNDS, STATIONS_PER_ROUND = 8, 16
# Few stations leave ρ the slowest to mix, and make its moves cheap.
MOST_KERNEL_MOVES, STATIONS_FOR_ONE = 5, 250


class State(NamedTuple):
    """All else is Gaussian given these, and is drawn afresh in each sweep."""

    scales: Draws  # noise_variance, and alpha and rho if there are station effects
    correlation: Tensor  # of the station effects
    root: Tensor  # its factor
    groups: Groups
    waves: Tensor  # each group's means, with zero for that of the level c


class Effects(NamedTuple):
    mean: Tensor  # of each group
    stations: Tensor  # each station's (θ, w, β, −1), with β standardised: its Gram's columns


class ClusterSampler:
    def __init__(self, model: Any) -> None:
        """`model` is the `Clusters` that asks for it."""
        self.model, self.prior = model, model.mixture_prior
        self.stations, self.p = model.stations, len(model.clustered)
        self.spatial, self.lasting = model.options.station_effects, model.lasting_columns
        self.allocator = Allocator(self.prior, model.grams)
        self.own_rows = model.grams[:, :, : self.p].contiguous()
        self.is_level = model.grams.new_tensor([name == "c" for name in model.clustered])
        self.rounds = min(MOST_ROUNDS, 1 + self.stations // STATIONS_PER_ROUND)
        self.kernel_moves = min(MOST_KERNEL_MOVES, max(1, STATIONS_FOR_ONE // self.stations))

    @property
    def sweeps(self) -> list:
        """The kinds of sweep. Kept on the sampler, they would hold it in a reference cycle."""
        return [partial(self.sweep, splitting=splitting) for splitting in (False, True)]

    def start(self, chains: int) -> State:
        """Scales from their priors, and from a few groups to all of them, each around a random
        station. Groups of unlike stations would melt into a wide one, which is slow to split."""
        model, like = self.model, self.model.grams
        scales = {"noise_variance": model.scale_priors["noise_variance"].sample((chains,))}
        if self.spatial:
            scales["alpha"] = model.scale_priors["alpha"].sample((chains,))
            scales["rho"] = model.scale_priors["rho"].sample((chains,))
        groups, correlation = self.prior.groups, model.station_correlation(scales)
        members = one_hot(like.new_zeros(chains, self.stations).long(), groups, like)
        wide = like.new_ones(chains, groups, self.p)
        state = State(scales, correlation, cholesky(correlation), Groups(members, wide), 0 * wide)
        theta = self.draw_effects(state, moving_kernel=False)[1].stations[..., : self.p]
        picks = (self.stations * torch.rand_like(wide[..., :1])).long()
        centres = theta.take_along_dim(picks, 1)
        used = torch.linspace(groups / chains, groups, chains, device=like.device)
        unused = torch.arange(groups, device=like.device) >= used[:, None, None]
        gaps = (
            (theta[:, :, None] - centres[:, None]).square().sum(-1).masked_fill(unused, torch.inf)
        )
        variance = self.prior.variances(self.p, like).sample((chains,))
        return state._replace(groups=Groups(one_hot(gaps.argmin(-1), groups, like), variance))

    def sweep(self, state: State, splitting: bool) -> tuple[State, Draws]:
        """Splits and merges take turns with the moves of the kernel, as both are costly."""
        state, effects = self.draw_effects(state, moving_kernel=self.spatial and not splitting)
        state = state._replace(scales=self.draw_scales(state, effects.stations))
        groups, readings = self.blocked_rounds(state, effects.stations)
        for _ in range(SPLITS_AND_MERGES * splitting):
            groups = split_or_merge(self.prior, groups, readings)
        # Last, as it integrates out what the moves above hold still.
        shared = self.shared(state, effects.stations, readings)
        groups = transfer(self.allocator, groups, readings, shared, TRANSFERS)
        groups = self.allocator.relabel(groups)
        waves = self.allocator.means(groups, readings) * (1 - self.is_level)
        return state._replace(groups=groups, waves=waves), self.record(state, effects)

    def watched(self, draws: Draws) -> Draws:
        both = self.model.partition_summaries(draws["allocation"]) | draws
        return {
            name: x for name, x in both.items() if name not in self.model.traits.label_switching
        }

    def agree(self, draws: Draws) -> bool:
        allocation = draws["allocation"].cpu().numpy()
        return len(allocation) == 1 or similarity_gap(allocation) < MOST_SIMILARITY_GAP

    def draw_effects(self, state: State, moving_kernel: bool) -> tuple[State, Effects]:
        """β, then α and ρ, w and the groups' levels, and θ, with the later ones integrated out."""
        members, variance = state.groups
        gram = self.model.weighted(self.model.grams, state.scales)
        own = Eliminated.of(gram, members @ state.waves, members @ variance)
        levels = Levels.of(own.rest)
        level_sd = (self.prior.mean_spread * variance @ self.is_level).sqrt()
        loadings = members * level_sd[:, None]
        shared = loadings @ loadings.mT

        def factor_at(scales: Draws, correlation: Tensor) -> Tensor:
            return levels.factor(shared + self.model.effect_covariance(scales, correlation))

        factor = factor_at(state.scales, state.correlation)
        others = pad(levels.common(factor).draw(1), (0, 1), value=-1).expand(-1, self.stations, -1)
        residuals = levels.residuals(others)
        for _ in range(self.kernel_moves * moving_kernel):
            state, factor = self.move_kernel(state, factor_at, factor, residuals)
        root = state.root * state.scales.get("alpha", 0 * level_sd[:, 0])[:, None, None]
        white = levels.draw_white(factor, torch.cat([root, loadings], -1), residuals)
        level = (level_sd * white[:, self.stations :])[..., None]
        w, c = times(root, white[:, : self.stations])[..., None], members @ level
        theta = own.draw(torch.cat([w + c, others], -1)) + c * self.is_level
        return state, Effects(
            state.waves + level * self.is_level, torch.cat([theta, w, others], -1)
        )

    def move_kernel(
        self,
        state: State,
        factor_at: Callable[[Draws, Tensor], Tensor],
        factor: Tensor,
        residuals: Tensor,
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
        new_factor = factor_at(new, correlation)
        alpha, rho = (torch.stack([old[name], new[name]]) for name in ("alpha", "rho"))
        prior = log_prior(model.scale_priors["alpha"], alpha) + log_prior(
            model.scale_priors["rho"], rho
        )
        before, after = prior + (alpha * rho).log()
        gain = log_normal(new_factor, residuals) - log_normal(factor, residuals)
        taken = accepts(after - before + gain)
        scales = old | {name: value.where(taken, old[name]) for name, value in new.items()}
        correlation = correlation.where(taken[:, None, None], state.correlation)
        factor = new_factor.where(taken[:, None, None], factor)
        return State(scales, correlation, cholesky(correlation), state.groups, state.waves), factor

    def draw_scales(self, state: State, stations: Tensor) -> Draws:
        """The noise variances given the residuals, and α given w."""
        model, scales = self.model, state.scales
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
        size = solve_lower(state.root, stations[..., self.p, None]).square().sum((1, 2))

        def of_alpha(alpha: Tensor) -> Tensor:
            likelihood = -self.stations * alpha.log() - size / (2 * alpha.square())
            return log_prior(model.scale_priors["alpha"], alpha) + likelihood

        alpha = positive_step(of_alpha, scales["alpha"], (2 * self.stations) ** -0.5)
        return scales | {"alpha": alpha}

    def blocked_rounds(self, state: State, stations: Tensor) -> tuple[Groups, Readings]:
        """Given β and w. Returns the likelihood of θ too, as independent readings. Those lean
        towards each station's present group, so every round has its own."""
        theta, others = stations.tensor_split([self.p], -1)
        own = OwnLikelihood.of(self.model.weighted(self.own_rows, state.scales), others)
        groups, readings = state.groups, Readings(*own.decoupled(theta))
        for _ in range(self.rounds):
            groups, mean = self.allocator.at_once(groups, readings)
            theta = readings.draw(
                *(groups.members @ torch.cat([mean, groups.variance], -1)).chunk(2, -1)
            )
            readings = Readings(*own.decoupled(theta))
        return groups, readings

    def shared(self, state: State, stations: Tensor, readings: Readings) -> Shared | None:
        """If the level c is clustered: its readings with w and the lasting covariates put back."""
        if self.model.clustered[-1] != "c":
            return None
        w, beta = stations[..., self.p], stations[..., self.p + 1 : -1]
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
