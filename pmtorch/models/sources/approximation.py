"""A Gaussian over the latent values, and hyperparameters that maximise the evidence under it.

The joint mode would not do: with a local term for each sample it is biased, however many samples
there are. So each step integrates the Gaussian out. It factors the Gauss-Newton precision, moves
the mean down the *expected* energy, and moves the hyperparameters by Fisher scoring.
"""

import math

import torch
from torch import Tensor

from pmtorch.models.base import Draws
from pmtorch.models.sources.curvature import Curvature
from pmtorch.models.sources.descent import descend
from pmtorch.models.sources.equations import Equations, Latent, LatentPrior
from pmtorch.models.sources.noise import Noise
from pmtorch.models.sources.scoring import Scoring, Spreads

PROBES = 16
SETTLING_STEPS = 3
# A fit whose Newton step should still gain more log density than this has stalled, not settled.
MAX_EXPECTED_GAIN = 2.0
# A fit is thought able to go on gaining at its recent pace for this many steps, and no more.
STEPS_EXTRAPOLATED = 12


class Approximation:
    """For positive sources, `x` holds the local terms raised by half their variance (`lift`), so
    that `level(x)` is the mean of the level, where the plain values would give its median.

    Without local terms (`rigid`), the smooth series must follow every peak, and dives between them
    to where the data no longer see it. Its variance there is large, so it is that variance which
    lifts, and the log-normal's moments are taken exactly: a line would let draws of exp run wild.
    """

    def __init__(self, equations: Equations, x: Latent, hyper: Draws) -> None:
        self.equations, self.x = equations, x
        self.scoring = Scoring(equations, hyper)
        self.rigid = equations.options.positive and not equations.options.local
        flat = x.flat()
        # Fixed, so that the steps have a fixed point.
        self.probes = torch.randn(PROBES, len(flat), dtype=flat.dtype, device=flat.device)
        self.spread = torch.zeros_like(equations.samples.filled)
        self.correction = torch.zeros_like(x.local)
        self.history: list[float] = []
        self.expected_gain, self.smallest_share = math.inf, 1.0

    @property
    def evidence(self) -> float:
        return self.history[-1]

    @property
    def settled(self) -> bool:
        recent = self.history[-SETTLING_STEPS - 1 :]
        allowed = SETTLING_STEPS * self.equations.options.search.tolerance
        still = len(recent) > SETTLING_STEPS and max(recent) - min(recent) < allowed
        return still and self.expected_gain < MAX_EXPECTED_GAIN

    @property
    def attainable(self) -> float:
        """The most evidence that further steps are likely to reach."""
        recent = self.history[-SETTLING_STEPS:]
        if len(self.history) <= SETTLING_STEPS:
            return math.inf
        return self.evidence + STEPS_EXTRAPOLATED * (max(recent) - min(recent)) / (len(recent) - 1)

    @property
    def mean(self) -> Latent:
        return self.x._replace(local=self.x.local - self.lift)

    def step(self) -> None:
        equations, hyper = self.equations, self.scoring.values
        prior, noise = LatentPrior(equations, hyper), Noise(equations.samples, hyper)
        weights = noise.weights(equations.level(self.x), self.spread)
        curvature = Curvature(equations, self.x, prior, weights, self.correction)
        course, day, local = curvature.spreads(self.probes)
        own = curvature.local_covariance.diagonal(dim1=-2, dim2=-1)
        if self.rigid:
            course = curvature.series_covariance()
            self.lift = course.diagonal(dim1=-2, dim2=-1) / 2
            self.x = self.x._replace(local=self.lift)
        else:
            # Tempered, or a source that the data hardly see could feed its own variance for ever.
            self.lift = (own / 2).log1p() * equations.options.positive

        def energy(move: Tensor) -> Tensor:
            x = self._moved(equations.split(move))
            lowered = x._replace(local=x.local - self.lift)
            return noise.energy(*self._moments(x, course)) + prior.energy(lowered)

        explained = (curvature.information * course).sum() / 2
        move, lowest, self.expected_gain = descend(
            energy, torch.zeros_like(self.probes[0]), curvature.solve
        )
        self.x = self._moved(equations.split(move))
        level, self.spread = self._moments(self.x, course)
        spreads = Spreads(curvature.dense_covariance(), day, local, self.spread, weights)
        hyper_volume = self.scoring.step(self.mean, level, spreads)
        # exp is far from straight across a wide posterior, which J' W J alone would miss.
        if self.rigid:
            self.correction = self.correction.lerp(self._rigid_correction(weights), 0.5)
        elif equations.options.positive:
            reduction = 1 - own / prior.local_sd.square()
            self.correction = self.correction.lerp(2 * reduction * own / (1 + own), 0.5)
        sizes = self.sizes()
        self.smallest_share = float(sizes.min() / sizes.sum())
        volume = (len(move) * math.log(2 * math.pi) - curvature.log_determinant) / 2
        self.history.append(float(explained - lowest + volume + hyper_volume))

    def _rigid_correction(self, weights: Tensor) -> Tensor:
        """The log-normal's own curvature; or where the data see nothing, enough to hold the
        variance near 4, which would else feed the series' sd, and that the variance, for ever."""
        x, variance = self.x, 2 * self.lift
        g = self.equations.contributions(x.gamma, self.equations.course(x))[0]
        information = g.square() * (weights @ x.logits.softmax(-1).square().T)
        least = (variance / (1 + variance)).square() / (2 * len(g))
        return (2 * information * variance.expm1()).maximum(least)

    def _moved(self, move: Latent) -> Latent:
        x = Latent(*(old + change for old, change in zip(self.x, move, strict=True)))
        if self.equations.options.positive:
            return x
        # A real-valued source trades its series against its amplitudes: follow that curved ridge.
        rise = move.gamma.mean(-1)
        rises = {"waves": rise[:, None], "day": rise, "local": rise}
        return x._replace(
            **{n: (getattr(x, n) + r * getattr(self.x, n)) * (-r).exp() for n, r in rises.items()}
        )

    def _moments(self, x: Latent, course_covariance: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the variance of the level."""
        g, gain = self.equations.contributions(x.gamma, self.equations.course(x))
        h = x.logits.softmax(-1)
        relative = course_covariance.expm1() if self.rigid else course_covariance
        covariance = relative * gain[..., None] * gain[..., None, :]
        return g @ h, covariance.flatten(-2) @ (h[:, None] * h).flatten(0, 1)

    def curvature(self) -> Curvature:
        """The precision to draw from."""
        equations, hyper = self.equations, self.scoring.values
        noise = Noise(equations.samples, hyper)
        weights = noise.weights(equations.level(self.x), self.spread) * noise.efficiency
        return Curvature(equations, self.x, LatentPrior(equations, hyper), weights, self.correction)

    def sizes(self) -> Tensor:
        """Each source's mean absolute contribution to the samples, in means of a species."""
        g = self.equations.contributions(self.x.gamma, self.equations.course(self.x))[0]
        return g[self.equations.samples.present.any(-1)].abs().mean(0)
