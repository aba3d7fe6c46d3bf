"""Stochastic variational inference: a Pyro guide, trained in a Lightning loop, then weighted."""

import math
from functools import partial
from pathlib import Path
from typing import Any, Literal

import pyro
import pyro.distributions as dist
import torch
from lightning.pytorch.callbacks import EarlyStopping
from pydantic import Field, PositiveFloat, PositiveInt
from pyro.infer import autoguide
from pyro.infer.autoguide.initialization import init_to_value
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.settings import Settings
from pmtorch.inference import importance
from pmtorch.inference.diagnostics import FEWEST_EFFECTIVE
from pmtorch.inference.mode import starting_frame
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.own_guide import OwnGuide
from pmtorch.inference.pareto import RELIABLE_K
from pmtorch.inference.posterior import Check, EngineOptions, Posterior, thinned
from pmtorch.inference.target import Target
from pmtorch.inference.training import Training, contained, train
from pmtorch.models.base import BoundModel
from pmtorch.solvers.linalg import cholesky

CHECK_FLOPS = 1e11
STARTING_SD = {"point": 0.02, "mode": 0.5, "whitened": 1.0, "mode_if_sound": 0.1}
FEWEST_CHECKED = 100
MOST_FULL_RANK = 200
MOST_DENSE = 3000
DRAWS_FOR_MOMENTS = 4000


class Guide(Settings):
    name: Literal["auto", "mean_field", "full_rank", "low_rank", "flow"]
    rank: PositiveInt | None = None
    layers: PositiveInt | None = None


class Options(EngineOptions):
    guide: Guide
    particles: PositiveInt
    learning_rate: PositiveFloat
    steps_per_epoch: PositiveInt
    max_epochs: PositiveInt
    patience: PositiveInt
    draws: int = Field(ge=FEWEST_CHECKED)
    resume: Path | None


def _guide(choice: Guide, model: Any, origin: Tensor, sd: float) -> Any:
    start, size = init_to_value(values={"point": origin}), len(origin)
    if choice.name in ("full_rank", "flow") and size > MOST_DENSE:
        raise InputError(
            f"guide={choice.name} grows with the square of the model's {size:,} values. "
            "Use guide=mean_field or guide=low_rank."
        )
    if choice.name == "flow":
        width = [max(2 * size, 16)]
        return autoguide.AutoNormalizingFlow(
            model,
            lambda n: dist.transforms.iterated(choice.layers or 1, _flow_layer, n, width, origin),
        )
    if choice.name == "low_rank":
        return autoguide.AutoLowRankMultivariateNormal(model, start, sd, choice.rank)
    full = choice.name == "full_rank" or (choice.name == "auto" and size <= MOST_FULL_RANK)
    family = autoguide.AutoMultivariateNormal if full else autoguide.AutoDiagonalNormal
    return family(model, start, sd)


def _flow_layer(size: int, width: list[int], like: Tensor) -> Any:
    """An inverse autoregressive layer that starts as the identity."""
    layer = dist.transforms.affine_autoregressive(size, width).to(like)
    for parameter in layer.arn.layers[-1].parameters():
        torch.nn.init.zeros_(parameter)
    return layer


class _Settled(EarlyStopping):
    """Lightning takes one stateful callback of a class, and the user's may be an EarlyStopping."""


class _WhitenedGuide:
    """One of pmtorch's guides, which live where each parameter is centred and scaled."""

    def __init__(self, training: "_Training", options: Options) -> None:
        self.target = training.target
        self.centre = training.centre
        self.scale = training.scale
        start = self.target.model.traits.start
        sd = STARTING_SD["mode" if training.frame.axes is not None else start]
        origin = torch.zeros_like(self.centre)
        self.module = _guide(options.guide, partial(_point, origin), origin, sd)
        self.module()
        self.parameters = list(self.module.parameters())
        self.particles = options.particles

    def loss(self) -> Tensor:
        """Return minus the ELBO.

        Pyro's own would put the particles in a plate, whose dimension a model's plates need.
        """
        points, log_guide = self.draw(self.particles)
        value, gradient = self.target.with_gradient(points)
        # The true value, with the true gradient. A failed draw is left out of the step.
        linear = value.nan_to_num(neginf=torch.nan) + ((points - points.detach()) * gradient).sum(1)
        return (log_guide - linear.where(value.isfinite(), value.max())).mean()

    def draw(self, count: int) -> tuple[Tensor, Tensor]:
        """Return points, and the guide's log density at them."""
        posterior = self.module.get_posterior()
        standard = posterior.rsample((count,))
        log_density = posterior.log_prob(standard) - self.scale.log().sum()
        return self.centre + self.scale * standard, log_density


def _point(origin: Tensor) -> None:
    """Show an autoguide the shape of the unconstrained point."""
    pyro.sample("point", dist.Normal(origin, 1).to_event(1))


class _Training(Training):
    def __init__(self, target: Target, options: Options, monitor: Monitor) -> None:
        super().__init__("svi.ckpt", options.max_epochs, "Training the guide", monitor)
        self.target = target
        self.options = options
        self.frame = starting_frame(target, monitor)
        self.centre = torch.nn.Buffer(self.frame.centre.to(target.model.device))
        self.scale = torch.nn.Buffer(self.frame.sds.to(target.model.device))
        self.approximation: _WhitenedGuide | OwnGuide
        if (own := monitor.trainer.guide) is None:
            self.approximation = _WhitenedGuide(self, options)
            self.guide = self.approximation.module  # so that checkpoints hold it
        else:
            self.approximation = OwnGuide(own, target, self.centre, options.particles)
        self.losses: list[Tensor] = []
        self.elbo = math.nan  # the mean of the last epoch

    def training_step(self, *_: Any) -> Tensor | None:
        loss = self.approximation.loss()
        if not loss.isfinite():
            return None
        self.losses.append(loss.detach())
        return loss

    def on_train_epoch_end(self) -> None:
        self.elbo = -float(torch.stack(self.losses).mean()) if self.losses else -math.inf
        self.losses.clear()
        self.log("elbo", torch.tensor(self.elbo, dtype=torch.float64))
        self.monitor.scalars({"svi/elbo": self.elbo}, self.global_step)
        middle = self.draw(FEWEST_CHECKED)[0].mean(0)
        self.monitor.parameters(self.target.constrain(middle), self.global_step)

    def configure_optimizers(self) -> Any:
        # A flow's weights each move many outputs.
        rate = self.options.learning_rate / (10 if self.options.guide.name == "flow" else 1)
        adam = torch.optim.Adam(self.approximation.parameters, rate)
        plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(adam, "max", 0.4, 0, 0.02, "abs")
        return {"optimizer": adam, "lr_scheduler": {"scheduler": plateau, "monitor": "elbo"}}

    @torch.no_grad()
    def draw(self, count: int) -> tuple[Tensor, Tensor]:
        return self.approximation.draw(count)


def _weighted(target: Target, training: _Training, count: int) -> importance.Weighted:
    """Return an importance sample that starts from the guide, in rounds of `count` proposals.

    The guide's own draws would seldom reach the tails and ridges that it misses, so their weights
    can look sound while its intervals are a quarter of the true ones. Student t proposals do reach
    them, but their dense axes cannot be learnt for very many values.
    """
    if target.size > MOST_FULL_RANK:
        points, log_guide = (x.cpu() for x in training.draw(count))
        log_density = importance.log_density(target, points, "Weighting draws")
        return importance.Weighted.from_ratios(points, log_density - log_guide)
    points = training.draw(DRAWS_FOR_MOMENTS)[0].cpu()
    starts = [(points.mean(0), cholesky(torch.atleast_2d(points.T.cov())))]
    if training.frame.axes is not None:
        # The Hessian knows the correlations that a mean-field or low-rank guide leaves out.
        starts.insert(0, (training.frame.centre, training.frame.axes))
    return importance.pooled(target, starts, count, max(count / 2, FEWEST_EFFECTIVE))


def _weight_checks(sample: importance.Weighted) -> list[Check]:
    remedy = (
        "The guide misses part of the posterior, and weighting could not make up for it, so the "
        "intervals may be too narrow. Raise inference.draws, try guide=flow, or use inference=nuts."
    )
    k = f"{sample.pareto_k:.2f}; at most {RELIABLE_K} is sound"
    effective = (
        f"{sample.effective:,.0f} of {len(sample.points):,} weighted; "
        f"at least {FEWEST_EFFECTIVE} is sound"
    )
    return [
        Check("Pareto k", sample.pareto_k < RELIABLE_K, k, remedy),
        Check("ESS", sample.effective >= FEWEST_EFFECTIVE, effective, remedy),
    ]


def run(model: BoundModel, options: Options, monitor: Monitor) -> Posterior:
    """Train the guide, and correct it by importance sampling.

    Where the weights fail their checks, the draws are the guide's own.
    """
    if options.resume is not None and monitor.trainer.guide is not None:
        raise InputError("A guide of your own has no checkpoint. Leave out inference.resume.")
    target = Target(model)
    with contained():
        training = _Training(target, options, monitor)
        stopping = _Settled("elbo", 0.02, options.patience, mode="max", check_finite=False)
        trainer = train(training, model.device, options.steps_per_epoch, options.resume, stopping)
        points = training.draw(options.draws)[0]
        # On a costly model, all the rounds together take less arithmetic than the training did.
        gradients = trainer.global_step * options.particles
        affordable = max(FEWEST_CHECKED, int(CHECK_FLOPS / model.traits.flops), gradients // 4)
        sample = _weighted(target, training, min(options.draws, affordable))
    del training.target, training.approximation

    settled = Check(
        "ELBO settled",
        stopping.wait_count >= options.patience,
        f"{trainer.global_step:,} steps",
        "Raise inference.max_epochs, and go on with inference.resume=<this run's folder>.",
    )
    checks = _weight_checks(sample)
    effective = math.nan
    if all(check.passed for check in checks):
        points = sample.resampled(options.draws)
        effective = min(sample.effective, options.draws)
    draws = target.constrain(points[None])
    metrics: dict[str, float | str] = {
        "elbo": training.elbo,
        "pareto_k": sample.pareto_k,
        "svi_steps": trainer.global_step,
    }
    return Posterior(
        draws, thinned(draws), [settled, *checks], effective_draws=effective, metrics=metrics
    )
