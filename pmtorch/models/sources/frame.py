"""Coordinates in which the posterior is about standard normal.

The map to the model's values is one to one, and its Jacobian is known. So the default engine can
take standard normal draws as they are, and NUTS and SVI can work on the exact posterior.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

from pmtorch.models.base import Draws
from pmtorch.models.sources.approximation import Approximation
from pmtorch.models.sources.equations import Latent, LatentPrior

# How sharply a profile's entry turns from a straight line to a curve that stays above zero.
SHARPNESS = 4.0
# The data fix a wave if they remove this share of its prior variance.
LEAST_REDUCTION = 0.05


class Frame:
    def __init__(self, fit: Approximation) -> None:
        self.equations, self.centre, self.curvature = fit.equations, fit.mean, fit.curvature()
        self.settled, self.steps = fit.settled, len(fit.history)
        self.logs = fit.scoring.logs
        self.widths = {name: x.clamp(min=1).rsqrt() for name, x in fit.scoring.information.items()}
        self.sds = self._sds(fit.scoring.values)

        waves = self.curvature.dense_covariance().diagonal()[: self.centre.waves.numel()]
        _, day, local = self.curvature.spreads(fit.probes)
        variances = {"waves": waves.reshape(self.centre.waves.shape), "day": day, "local": local}
        # The share of each part's prior variance that the data remove.
        self.reduction = {
            n: (1 - v / self.sds[n].square()).clamp(0, 1) for n, v in variances.items()
        }
        self.reduction["waves"] = (self.reduction["waves"] > LEAST_REDUCTION).to(waves.dtype)

        used = [torch.full_like(x, n in self.parts) for n, x in self.centre._asdict().items()]
        self.used = Latent(*used).flat().nonzero()[:, 0]
        self.size = len(self.used) + sum(x.numel() for x in self.logs.values())

    @property
    def parts(self) -> list[str]:
        """Those of `Latent` that are switched on."""
        on = {"delay": self.equations.has_delays}
        on |= {name: f"{name}_sd" in self.logs for name in ("day", "local")}
        return [name for name in Latent._fields if on.get(name, True)]

    def _sds(self, hyper: Draws) -> Draws:
        prior = LatentPrior(self.equations, hyper)
        return {
            "waves": prior.wave_variance.sqrt(),
            "day": prior.day_sd[..., None, :],
            "local": prior.local_sd[..., None, None, :],
        }

    def values(self, white: Tensor) -> tuple[Latent, Draws, Tensor]:
        """For rows [batch, size]: the latent values, the hyperparameters, and log |Jacobian| up to
        a constant."""
        sizes = [len(self.used), *(x.numel() for x in self.logs.values())]
        latent, *others = white.split(sizes, 1)
        logs = {
            name: centre + self.widths[name] * part.reshape(-1, *centre.shape)
            for (name, centre), part in zip(self.logs.items(), others, strict=True)
        }
        hyper = {name: x.exp() for name, x in logs.items()}
        padded = white.new_zeros(len(white), sum(map(math.prod, self.equations.shapes)))
        step = self.equations.split(self.curvature.colour(padded.index_copy(1, self.used, latent)))
        logits, logits_log_jacobian = self._logits(step.logits)
        courses, log_scales = self._courses(step, hyper)
        moved = {"delay": self.centre.delay + step.delay, "gamma": self.centre.gamma + step.gamma}
        terms = [*logs.values(), logits_log_jacobian, *log_scales]
        log_jacobian = torch.cat([x.reshape(len(white), -1) for x in terms], 1).sum(1)
        return Latent(logits=logits, **moved, **courses), hyper, log_jacobian

    def _logits(self, step: Tensor) -> tuple[Tensor, Tensor]:
        """The likelihood is nearer to Gaussian in a profile than in its logits, so move it in a
        straight line for as long as it stays positive."""
        profiles = self.centre.logits.softmax(-1)
        common = (profiles * step).sum(-1, keepdim=True)
        raised = SHARPNESS * (1 + step - common)
        log_ratio = softplus(raised).log()
        log_slope = logsigmoid(raised) - log_ratio
        log_jacobian = log_slope.sum(-1) + (profiles.log() - log_slope).logsumexp(-1)
        return self.centre.logits + log_ratio - math.log(SHARPNESS) + common, log_jacobian

    def _courses(self, step: Latent, hyper: Draws) -> tuple[Draws, list[Tensor]]:
        """What the data leave to the prior is scaled with the prior's sd. What they fix of a
        real-valued source is scaled against its amplitude, along their curved ridge."""
        rise = step.gamma.mean(-1) * (not self.equations.options.positive)
        rises = {"waves": rise[..., None], "day": rise[:, None], "local": rise[:, None, None]}
        courses, log_scales = {}, []
        for name, sd in self._sds(hyper).items():
            reduction = self.reduction[name] * (name in self.parts)
            log_scale = self._widening(name, sd) - reduction * rises[name]
            line = getattr(self.centre, name) * (1 + reduction * rises[name]) + getattr(step, name)
            courses[name] = line * log_scale.exp()
            log_scales.append(log_scale)
        return courses, log_scales

    def _widening(self, name: str, sd: Tensor) -> Tensor:
        """The log of how much wider a part's posterior is, when its prior has this sd."""
        before = self.sds[name]
        if name != "waves":
            return (1 - self.reduction[name] * (name in self.parts)) * (sd / before).log()
        # A small rise in ρ multiplies a fast wave's prior sd, but only until the data bind it.
        information = self.curvature.wave_information.clamp(min=0)
        return ((before**-2 + information) / (sd**-2 + information)).log() / 2
