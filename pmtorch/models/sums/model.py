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
    """A model that is a sum of parts, ready for `pmtorch.fit`.

    Every such model has the form

        transform(reading) = mean terms + latent components + noise

    A fit works on copies of the parts, so one model or one part can serve in many fits.

    Args:
        *parts: The terms of the mean, the latent components and at most one `RegionalVariance`.
            They come from `pmtorch.parts`, or from classes of your own. The noise and the transform
            may stand among them too.
        noise: How readings scatter: `Gaussian`, `Student`, `Gamma` or a `Likelihood` of your own.
            The default is `Gaussian()`.
        transform: What turns a reading into the response. The default is `Log()`.
        intercept: Whether to add an `Intercept` if no term supplies a level.
        name: The model's name in reports.
        solver: How the Gaussian parts are integrated out. `"exact"` makes no approximation.
            `"neighbours"` approximates, by conditioning each reading on a few others. `"sparse"` is
            exact, and takes only mesh fields and station effects that are constant in time.
            `"auto"` chooses `"sparse"` for such a model beyond 150 stations, `"neighbours"` where
            `"exact"` would be slow or cannot take the model, and otherwise `"exact"`.
        neighbours: The number of earlier readings on which the neighbour solver conditions each
            reading. The default is 20. More are closer to the exact answer, and slower.

    Raises:
        InputError: If an argument is not a part, if there is a second noise, transform or
            `RegionalVariance`, or if `solver` or `neighbours` is not valid.

    Example:
        ```python
        import pmtorch
        from pmtorch import parts

        model = pmtorch.Model(
            parts.Covariates("altitude + traffic"),
            parts.StationEffect(),
            parts.Field(ar=1),
        )
        result = pmtorch.fit(pmtorch.load_data("demo", stations=12, days=40), model)
        ```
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
