"""A point estimate of a model's neural weights, found together with its sampled parameters."""

from typing import Any, cast

import torch
from torch import Tensor

from pmtorch.inference.monitor import Monitor
from pmtorch.inference.target import Target
from pmtorch.inference.training import Training, contained, train
from pmtorch.models.base import BoundModel
from pmtorch.models.protocols import Trainable

EPOCHS = 8
STEPS_PER_EPOCH = 50
WEIGHTS_RATE = 0.02
PARAMETERS_RATE = 0.05


class _Ascent(Training):
    """Adam on the log posterior, in which each weight has a standard normal prior."""

    def __init__(self, target: Target, weights: list[torch.nn.Parameter], monitor: Monitor) -> None:
        super().__init__("weights.ckpt", EPOCHS, "Training the weights", monitor)
        self.target = target
        self.weights = torch.nn.ParameterList(weights).requires_grad_()
        self.point = torch.nn.Parameter(target.start.to(target.model.device, copy=True))

    def training_step(self, *_: Any) -> Tensor | None:
        prior = -torch.stack([each.square().sum() for each in self.weights]).sum() / 2
        density = self.target.on_device(self.point[None])[0] + prior
        self.trace("weights/log_density", float(density.detach()))
        return -density if density.isfinite() else None

    def configure_optimizers(self) -> Any:
        groups: list[dict[str, Any]] = [
            {"params": self.weights.parameters(), "lr": WEIGHTS_RATE},
            {"params": [self.point], "lr": PARAMETERS_RATE},
        ]
        adam = torch.optim.Adam(groups)
        falling = torch.optim.lr_scheduler.CosineAnnealingLR(adam, EPOCHS * STEPS_PER_EPOCH)
        return {"optimizer": adam, "lr_scheduler": {"scheduler": falling, "interval": "step"}}


def trained(model: Trainable, monitor: Monitor) -> BoundModel:
    """Return the model with its weights trained and held, starting where that training ended."""
    target = Target(cast(BoundModel, model))
    with contained():
        ascent = _Ascent(target, model.untrained_weights(), monitor)
        train(ascent, target.model.device, STEPS_PER_EPOCH, None)
    del ascent.target
    return model.with_weights_held().starting_at(target.constrain(ascent.point.detach()))
