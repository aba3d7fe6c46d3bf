"""The mode of a posterior with very many readings: Adam on minibatches, then Fisher scoring."""

from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.progress import track
from pmtorch.inference import laplace
from pmtorch.inference.mode import Mode
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Check, Posterior
from pmtorch.inference.scoring import Scoring
from pmtorch.inference.target import Target
from pmtorch.inference.training import Training, contained, train
from pmtorch.models.base import BoundModel, Draws
from pmtorch.models.protocols import AnchoredLikelihood, Minibatched, Reweightable
from pmtorch.solvers.neighbours.layout import rough_neighbours

EPOCHS, STEPS_PER_EPOCH, LEARNING_RATE = 5, 24, 0.15
BATCH, PATCHES_IN_BATCH = 384, 1
# Readings in the curvature, and in the gradient of the rough rounds.
CURVATURE_SAMPLE, ROUGH_SAMPLE = 3000, 30_000
MOST_ROUNDS, REWEIGHTINGS = 14, 2
# Rounds end with a step of so many posterior sds. What is left is then a fraction of it.
NEAR, SETTLED = 12.0, 3.0


class _Priors(BoundModel):
    """A model without its likelihood."""

    def __init__(self, model: BoundModel) -> None:
        self.sample_priors = cast(Minibatched, model).sample_priors
        self.device = model.device
        self.start = model.initial_values()

    def model(self) -> None:
        self.sample_priors()

    def initial_values(self) -> Draws:
        return self.start


class _Descent(Training):
    def __init__(self, prior: Target, anchored: AnchoredLikelihood, monitor: Monitor) -> None:
        super().__init__("minibatch.ckpt", EPOCHS, "Training on minibatches", monitor)
        self.prior, self.anchored = prior, anchored
        self.point = torch.nn.Parameter(prior.start.to(prior.model.device, copy=True))
        self.seed = torch.nn.Buffer(torch.randint(2**31, ()))

    def training_step(self, *_: Any) -> Tensor | None:
        # Seeded by the step, so that a resumed fit goes as an unbroken one would.
        random = np.random.default_rng([int(self.seed), self.global_step])
        sample = self.anchored.sample(BATCH, random, PATCHES_IN_BATCH)
        density = self.anchored.of_readings(self.prior.constrain(self.point), sample)
        loss = -(density + self.prior.on_device(self.point[None])[0]) / self.anchored.count
        self.trace("minibatch/log_density", -float(loss.detach()))
        return loss if loss.isfinite() else None

    def on_train_epoch_end(self) -> None:
        self.monitor.parameters(self.prior.constrain(self.point.detach()), self.global_step)

    def configure_optimizers(self) -> Any:
        adam = torch.optim.Adam([self.point], LEARNING_RATE, (0.8, 0.95), 1e-4)
        falling = torch.optim.lr_scheduler.CosineAnnealingLR(adam, EPOCHS * STEPS_PER_EPOCH)
        return {"optimizer": adam, "lr_scheduler": {"scheduler": falling, "interval": "step"}}


def find_mode(model: BoundModel, resume: Path | None, monitor: Monitor) -> tuple[BoundModel, Mode]:
    """The model with the working weights that hold at its mode, and that mode."""
    prior = Target(_Priors(model))
    asked = cast(Minibatched, model).neighbours
    rough = rough_neighbours(asked)

    def anchor(point: Tensor, neighbours: int) -> AnchoredLikelihood:
        nonlocal model
        values = prior.constrain(point)
        model = cast(Reweightable, model).reweighted(values, 1)
        return cast(Minibatched, model).anchored(values, neighbours)

    with contained():
        descent = _Descent(prior, anchor(prior.start, rough), monitor)
        train(descent, model.device, STEPS_PER_EPOCH, resume)
    point, seeded = descent.point.detach().cpu(), partial(np.random.default_rng, int(descent.seed))
    descent.anchored.forget_ranks()
    readings = descent.anchored.count
    del descent.anchored, descent.prior
    scoring, numbers = Scoring(prior), count()

    def rounds(neighbours: int, size: float, most: int, enough: float) -> float:
        nonlocal point
        anchored = anchor(point, neighbours)
        scoring.take(anchored, *(anchored.sample(n, seeded()) for n in (size, CURVATURE_SAMPLE)))
        for _ in track(range(most), "Finding the mode"):
            point, moved = scoring.step(point)
            monitor.scalars({"mode/step_in_sds": moved}, next(numbers))
            if moved < enough:
                break
        return moved

    for _ in range(0 if model.traits.gaussian else REWEIGHTINGS):
        rounds(rough, ROUGH_SAMPLE, 1, NEAR)
    # A small network's posterior is wide, and its rounds are cheap.
    if large := readings > 2 * ROUGH_SAMPLE:
        rounds(asked, ROUGH_SAMPLE, MOST_ROUNDS // 2, NEAR)
    moved = rounds(asked, np.inf, MOST_ROUNDS, SETTLED if large else SETTLED / 8)
    finding = f"the last step moved a parameter by {moved:.1f} sd"
    remedy = "The data may not identify every parameter. Simplify the model, or run pmtorch screen."
    checks = [Check("Mode", moved < SETTLED, finding, remedy)]
    return model, Mode(point, torch.nan, scoring.axes_at_mode(point), checks)


def run(model: BoundModel, engine: ModuleType, options: Any, monitor: Monitor) -> Posterior:
    """`laplace` takes the mode as it is. Other engines start from it, and pass through all the
    readings for each density."""
    resume = options.resume if engine is laplace else None
    learner, mode = find_mode(cast(Minibatched, model).learning_set(), resume, monitor)
    if engine is laplace:
        target = Target(learner if options.method in ("importance", "design") else _Priors(learner))
        method = "mode" if options.method == "auto" else options.method
        if method == "design":
            mode = replace(mode, log_density=float(target.log_density(mode.point[None])))
        posterior = laplace.around(
            target, mode, options.model_copy(update={"method": method}), monitor
        )
    else:
        posterior = engine.run(learner, options, monitor)
    if (used := len(learner.network.stations)) < len(model.network.stations):
        posterior.notes.append(
            f"The variances, ranges and memories were learnt from {used:,} of the stations, in "
            "clusters all over the map. The coefficients and all predictions use every station."
        )
    return posterior
