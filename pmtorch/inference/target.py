"""A Pyro model's log density, as a function of batches of unconstrained vectors."""

from typing import Any, NamedTuple

import pyro
import torch
from pyro.poutine.messenger import Messenger
from torch import Tensor
from torch.distributions import ExpTransform, Transform, biject_to, constraints

from pmtorch.models.base import BoundModel, Draws

BATCH_BYTES = {"cpu": 5e7, "cuda": 2e9}
DRAWS_FOR_A_MEDIAN = 501


class _Site(NamedTuple):
    transform: Transform
    start: Tensor  # unconstrained


def _bijection(support: Any) -> Transform:
    """Torch's own for positive values adds a step that does nothing, yet costs as much."""
    plain = getattr(support, "base_constraint", support) is constraints.positive
    return ExpTransform() if plain else biject_to(support)


class _Survey(Messenger):
    """Finds the sampled sites, and a start for each."""

    def __init__(self, initial: Draws) -> None:
        super().__init__()
        self.initial = initial
        self.sites: dict[str, _Site] = {}

    def _pyro_sample(self, message: Any) -> None:
        if message["is_observed"]:
            return
        name, prior = message["name"], message["fn"]
        transform = _bijection(prior.support)
        if name in self.initial:
            start = transform.inv(self.initial[name].expand(prior.shape()))
        else:
            start = transform.inv(prior.sample((DRAWS_FOR_A_MEDIAN,))).median(0).values
        self.sites[name] = _Site(transform, start)
        message["value"] = transform(start)


class _Score(Messenger):
    """Adds up log densities at given values. A full Pyro trace costs more than m3's algebra."""

    def __init__(self, values: Draws) -> None:
        super().__init__()
        self.values = values
        self.terms: list[Tensor] = []

    def _pyro_sample(self, message: Any) -> None:
        if not message["is_observed"]:
            message["value"] = self.values[message["name"]]
        self.terms.append(message["fn"].log_prob(message["value"]))
        message["done"] = message["stop"] = True


class Target:
    """Points are [batch, size]. The density runs on the model's device, and answers come back to
    that of the points, where the engine decides its next step."""

    def __init__(self, model: BoundModel) -> None:
        self.model = model
        survey = _Survey(model.initial_values())
        with torch.no_grad(), pyro.validation_enabled(False), survey:
            model.model()
        self.sites = survey.sites
        self.sizes = [site.start.numel() for site in self.sites.values()]
        self.start = torch.cat([site.start.flatten() for site in self.sites.values()]).cpu()
        self.size = len(self.start)
        fitting = int(BATCH_BYTES.get(model.device.type, 0) // model.traits.bytes_per_density)
        self.batch = max(1, fitting) if model.traits.batched else 1

    def _split(self, points: Tensor) -> Draws:
        parts = points.to(self.model.device).split(self.sizes, -1)
        return {
            name: part.reshape(points.shape[:-1] + site.start.shape)
            for (name, site), part in zip(self.sites.items(), parts, strict=True)
        }

    def constrain(self, points: Tensor) -> Draws:
        """The parameters at points [..., size]."""
        return {name: self.sites[name].transform(x) for name, x in self._split(points).items()}

    def on_device(self, points: Tensor) -> Tensor:
        """The log density [batch] in one call, differentiable, on the model's device."""
        values, terms = {}, []
        for name, free in self._split(points if self.model.traits.batched else points[0]).items():
            transform = self.sites[name].transform
            values[name] = transform(free)
            terms.append(transform.log_abs_det_jacobian(free, values[name]))
        with pyro.validation_enabled(False), _Score(values) as score:
            self.model.model()
        return torch.cat([term.reshape(len(points), -1) for term in terms + score.terms], 1).sum(1)

    def log_density(self, points: Tensor) -> Tensor:
        """−∞ where the algebra fails."""
        with torch.no_grad():
            values = torch.cat([self.on_device(part) for part in points.split(self.batch)]).to(
                points.device
            )
        return values.where(values.isfinite(), -torch.inf)

    def with_gradient(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """−∞ and a zero gradient where the algebra fails."""
        values, gradients = [], []
        for part in points.detach().split(self.batch):
            with torch.enable_grad():
                value = self.on_device(part.requires_grad_())
                gradients.append(torch.autograd.grad(value.sum(), part)[0])
            values.append(value.detach())
        value, gradient = torch.cat(values).to(points.device), torch.cat(gradients)
        sound = (value + gradient.sum(1)).isfinite()
        return value.where(sound, -torch.inf), gradient.where(sound[:, None], 0)
