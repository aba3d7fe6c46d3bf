"""A Pyro model's log density, as a function of batches of unconstrained vectors."""

from typing import Any, NamedTuple

import pyro
import torch
from pyro.distributions.util import scale_and_mask
from pyro.poutine.messenger import Messenger
from pyro.poutine.util import site_is_subsample
from torch import Tensor
from torch.distributions import ExpTransform, Transform, biject_to, constraints

from pmtorch.core.batches import BYTES_PER_NUMBER, batch_size
from pmtorch.core.errors import InputError
from pmtorch.models.base import BoundModel, Draws
from pmtorch.parts.user_code import Vectorised

DRAWS_FOR_A_MEDIAN = 501
# Every value is moved this far, to see whose support moves with it.
NUDGE = 0.1


class _Site(NamedTuple):
    transform: Transform
    start: Tensor  # unconstrained


def _bijection(support: Any) -> Transform:
    """Torch's own for positive values adds a step that does nothing, yet costs as much."""
    plain = getattr(support, "base_constraint", support) is constraints.positive
    return ExpTransform() if plain else biject_to(support)


def _is_latent(message: Any) -> bool:
    return not (message["is_observed"] or site_is_subsample(message))


class _Survey(Messenger):
    """Finds the sampled sites, and a start for each."""

    def __init__(self, initial: Draws) -> None:
        super().__init__()
        self.initial = initial
        self.sites: dict[str, _Site] = {}

    def _pyro_sample(self, message: Any) -> None:
        if not _is_latent(message):
            return
        name = message["name"]
        prior = message["fn"]
        transform = _bijection(prior.support)
        if name in self.initial:
            start = transform.inv(self.initial[name].expand(prior.shape()))
        else:
            start = transform.inv(prior.sample((DRAWS_FOR_A_MEDIAN,))).median(0).values
        self.sites[name] = _Site(transform, start)
        message["value"] = transform(start)


class _Score(Messenger):
    """Adds up log densities at unconstrained values. A Pyro trace costs more than m3's algebra.

    Without `sites`, each bijection is made anew from its prior's support.
    """

    def __init__(self, free: Draws, sites: dict[str, _Site] | None) -> None:
        super().__init__()
        self.free = free
        self.sites = sites
        self.values: Draws = {}
        self.jacobians: list[Tensor] = []
        self.densities: list[Tensor] = []

    def _pyro_sample(self, message: Any) -> None:
        message["stop"] = True
        if site_is_subsample(message):
            return
        if not message["is_observed"]:
            message["value"] = self._constrained(message["name"], message["fn"])
        density = message["fn"].log_prob(message["value"])
        self.densities.append(scale_and_mask(density, message["scale"], message["mask"]))
        message["done"] = True

    def _constrained(self, name: str, prior: Any) -> Tensor:
        if name not in self.free:
            raise InputError(
                f"The model samples {name} at some values of its parameters, and not at others. "
                "Sample the same sites in every run."
            )
        transform = self.sites[name].transform if self.sites else _bijection(prior.support)
        self.values[name] = transform(self.free[name])
        self.jacobians.append(transform.log_abs_det_jacobian(self.free[name], self.values[name]))
        return self.values[name]


class Target:
    """Points are [batch, size].

    The density runs on the model's device, and answers come back to that of the points, where the
    engine decides its next step.
    """

    def __init__(self, model: BoundModel) -> None:
        self.model = model
        survey = _Survey(model.initial_values())
        with torch.no_grad(), pyro.validation_enabled(False), survey:
            model.model()
        self.sites = survey.sites
        self.sizes = [site.start.numel() for site in self.sites.values()]
        self.start = torch.cat([site.start.flatten() for site in self.sites.values()]).cpu()
        self.size = len(self.start)
        traits = model.traits
        fitting = batch_size(traits.bytes_per_density / BYTES_PER_NUMBER, model.device)
        self.batch = fitting if traits.batched or traits.written_by_user else 1
        self._densities = Vectorised[Tensor]()
        # Whether some support depends on other parameters, as that of Uniform(0, sd) does.
        self._supports_move = traits.written_by_user and self._moves_supports()

    @torch.no_grad()
    def _moves_supports(self) -> bool:
        free = self._split(self.start + NUDGE)
        values = self._scored(free, None).values
        return not all(x.allclose(self.sites[k].transform(free[k])) for k, x in values.items())

    def _split(self, points: Tensor) -> Draws:
        parts = points.to(self.model.device).split(self.sizes, -1)
        return {
            name: part.reshape(points.shape[:-1] + site.start.shape)
            for (name, site), part in zip(self.sites.items(), parts, strict=True)
        }

    def _scored(self, free: Draws, sites: dict[str, _Site] | None) -> _Score:
        with pyro.validation_enabled(False), _Score(free, sites) as score:
            self.model.model()
        return score

    def constrain(self, points: Tensor) -> Draws:
        """Return the parameters at points [..., size]."""
        if not self._supports_move:
            return {name: self.sites[name].transform(x) for name, x in self._split(points).items()}
        each = Vectorised[Draws]()
        blocks = [
            each(lambda free: self._scored(free, None).values, self._split(block))
            for block in points.reshape(-1, self.size).split(self.batch)
        ]
        joined = {name: torch.cat([block[name] for block in blocks]) for name in self.sites}
        return {name: x.reshape(points.shape[:-1] + x.shape[1:]) for name, x in joined.items()}

    def unconstrain(self, values: Draws) -> tuple[Tensor, Tensor]:
        """Return the point of one value of each parameter, and the log Jacobian of `constrain`."""
        if self._supports_move:
            raise InputError(
                "A guide of your own cannot be checked where one parameter bounds another. Use "
                "one of pmtorch's guides, or inference=nuts."
            )
        free = {name: site.transform.inv(values[name]) for name, site in self.sites.items()}
        jacobians = [
            site.transform.log_abs_det_jacobian(free[name], values[name]).sum()
            for name, site in self.sites.items()
        ]
        return torch.cat([x.flatten() for x in free.values()]), torch.stack(jacobians).sum()

    def _log_density(self, free: Draws, *batch: int) -> Tensor:
        score = self._scored(free, None if self._supports_move else self.sites)
        terms = [term.reshape(*batch, -1) for term in score.jacobians + score.densities]
        return torch.cat(terms, -1).sum(-1)

    def on_device(self, points: Tensor) -> Tensor:
        """Return the log density [batch] in one call, differentiable, on the model's device."""
        if self.model.traits.batched:
            return self._log_density(self._split(points), len(points))
        return self._densities(self._log_density, self._split(points))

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
        value = torch.cat(values).to(points.device)
        gradient = torch.cat(gradients)
        sound = (value + gradient.sum(1)).isfinite()
        return value.where(sound, -torch.inf), gradient.where(sound[:, None], 0)
