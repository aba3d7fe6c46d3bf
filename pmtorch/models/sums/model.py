"""`pmtorch.Model`: a sum of parts, before it meets any data."""

from typing import Literal, get_args

from pmtorch.core.errors import InputError
from pmtorch.parts.calibration import Calibration
from pmtorch.parts.components import Component
from pmtorch.parts.likelihoods import Gaussian
from pmtorch.parts.means import Mean
from pmtorch.parts.noise import Noise
from pmtorch.parts.regional import RegionalVariance
from pmtorch.parts.terms import Term
from pmtorch.parts.transforms import Log, Transform

SolverName = Literal["auto", "exact", "neighbours", "sparse"]
NEIGHBOURS = 20


class Model:
    """transform(reading) = mean terms + latent components + noise, for `pmtorch.fit`.

    parts: terms, means and components from `pmtorch.parts`, or of classes of one's own.
    noise: by default `Gaussian()`, or a `Likelihood`. It may stand among the parts.
    transform: by default `Log()`. It too may stand among the parts.
    intercept: whether to add one if no term supplies a level.
    name: what reports call it.
    solver: "auto" takes "neighbours" where "exact" would be slow, or cannot take the sum, and
        "sparse" for lasting mesh fields at many stations.
    neighbours: how many earlier readings that solver conditions each on.
    """

    def __init__(
        self,
        *parts: Term | Mean | Component | RegionalVariance | Noise | Transform,
        noise: Noise | None = None,
        transform: Transform | None = None,
        intercept: bool = True,
        name: str = "custom",
        solver: SolverName = "auto",
        neighbours: int = NEIGHBOURS,
    ) -> None:
        if solver not in get_args(SolverName) or not isinstance(neighbours, int) or neighbours < 1:
            raise InputError(
                f"solver={solver!r} with neighbours={neighbours!r} is not valid. Give auto, exact, "
                "neighbours or sparse, and one neighbour or more."
            )
        given = [part for part in (*parts, noise, transform) if part is not None]
        for part in given:
            if not isinstance(part, Term | Mean | Component | RegionalVariance | Noise | Transform):
                raise InputError(
                    f"{part!r} is no part of a model. Give instances of pmtorch.parts, such as "
                    'Covariates("altitude"), Seasonal() or Field(kernel).'
                )
        self.terms = [part for part in given if isinstance(part, Term)]
        self.means = [part for part in given if isinstance(part, Mean)]
        self.components = [part for part in given if isinstance(part, Component)]
        self.noise, *more_noise = [p for p in given if isinstance(p, Noise)] or [Gaussian()]
        self.transform, *more = [p for p in given if isinstance(p, Transform)] or [Log()]
        if more or more_noise:
            raise InputError("A model has one transform and one noise. Take the second out.")
        self.regional = [part for part in given if isinstance(part, RegionalVariance)]
        if len(self.regional) > 1:
            raise InputError("A model has one RegionalVariance at most. Take the second out.")
        self.calibration: Calibration | None = None  # a network with sensors brings one
        self.intercept, self.name = intercept, name
        self.solver, self.neighbours = solver, neighbours

    @property
    def summed(self) -> list[Term | Mean | Component | RegionalVariance]:
        return [*self.terms, *self.means, *self.components, *self.regional]

    def __repr__(self) -> str:
        names = (type(part).__name__ for part in (*self.summed, self.noise))
        return f"<{self.name}: {' + '.join(names)}>"
