"""The mode of a posterior with very many readings: Adam on minibatches, then Fisher scoring."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pyro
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

log = logging.getLogger(__name__)

EPOCHS, STEPS_PER_EPOCH, LEARNING_RATE = 5, 20, 0.15
BATCH, PATCHES_IN_BATCH, ROUGH_NEIGHBOURS = 256, 1, 15
# Readings in the curvature, and in the gradient until the steps are NEAR.
CURVATURE_SAMPLE, FIRST_SAMPLE = 2500, 20_000
MOST_ROUNDS = 20
# In posterior sds. What is left after a step is a fraction of it.
NEAR, SETTLED = 4.0, 1.0
# A move of this much in an unconstrained parameter outdates the curvature, and the anchor.
FAR, FURTHER = 0.25, 0.7


class _Priors(BoundModel):
    def __init__(self, model: Any) -> None:
        self.priors, self.device, self.start = model.priors, model.device, model.initial_values()

    def model(self) -> None:
        for name, prior in self.priors.items():
            pyro.sample(name, prior)

    def initial_values(self) -> Draws:
        return self.start


class _Descent(Training):
    def __init__(self, prior: Target, anchored: Any, monitor: Monitor) -> None:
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
        self.monitor.scalars({"minibatch/log_density": -float(loss.detach())}, self.global_step)
        return loss if loss.isfinite() else None

    def on_train_epoch_end(self) -> None:
        self.monitor.parameters(self.prior.constrain(self.point.detach()), self.global_step)

    def configure_optimizers(self) -> Any:
        adam = torch.optim.Adam([self.point], LEARNING_RATE, (0.8, 0.95), 1e-4)
        falling = torch.optim.lr_scheduler.CosineAnnealingLR(adam, EPOCHS * STEPS_PER_EPOCH)
        return {"optimizer": adam, "lr_scheduler": {"scheduler": falling, "interval": "step"}}


def find_mode(model: Any, resume: Path | None, monitor: Monitor) -> tuple[Any, Mode]:
    """The model with the working weights that hold at its mode, and that mode."""
    prior, neighbours = Target(_Priors(model)), model.neighbours

    def anchor(point: Tensor, most: int = neighbours) -> Any:
        nonlocal model
        model = model.reweighted(values := prior.constrain(point), 1)
        return model.anchored(values, min(most, neighbours))

    with contained():
        descent = _Descent(prior, anchor(prior.start, ROUGH_NEIGHBOURS), monitor)
        train(descent, model.device, STEPS_PER_EPOCH, resume)
    point, seeded = descent.point.detach().cpu(), partial(np.random.default_rng, int(descent.seed))
    anchored, anchored_at, scoring, size = anchor(point), point, None, float(FIRST_SAMPLE)
    for number in track(range(MOST_ROUNDS), "Finding the mode"):
        if (number and not model.traits.gaussian) or _far(point, anchored_at, FURTHER):
            anchored, anchored_at = anchor(point), point
        if not scoring or _far(point, scoring.centre, FAR):
            scoring = Scoring(prior, anchored, anchored.sample(CURVATURE_SAMPLE, seeded()), point)
        size = np.inf if size >= anchored.count else size
        step, moved = scoring.step(anchored, anchored.sample(size, seeded()), point)
        point = point + step
        monitor.scalars({"mode/step_in_sds": moved}, number)
        log.debug("Round %d, on %g readings, moved %.2f sd: %s", number, size, moved, step.numpy())
        if (size == np.inf and moved < SETTLED) or moved == np.inf:
            break
        size = np.inf if moved < NEAR or number > MOST_ROUNDS / 2 else size
    assert scoring is not None
    finding = f"the last step moved a parameter by {moved:.1f} sd"
    remedy = "The data may not identify every parameter. Simplify the model, or run pmtorch screen."
    checks = [Check("Mode", moved < 2 * SETTLED, finding, remedy)]
    return model, Mode(point, torch.nan, scoring.axes, checks)


def _far(point: Tensor, other: Tensor, distance: float) -> bool:
    return bool((point - other).abs().max() > distance)


def run(model: Any, engine: ModuleType, options: Any, monitor: Monitor) -> Posterior:
    """`laplace` takes the mode as it is. Other engines start from it, and pass through all the
    readings for each density."""
    resume = options.resume if engine is laplace else None
    learner, mode = find_mode(model.learning_set(), resume, monitor)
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
