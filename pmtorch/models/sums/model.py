"""`pmtorch.Model`: a sum of parts, before it meets any data."""

from pmtorch.core.errors import InputError
from pmtorch.parts.components import AR, Component
from pmtorch.parts.likelihoods import Gaussian
from pmtorch.parts.terms import Term
from pmtorch.parts.transforms import Log, Transform


class Model:
    """transform(reading) = mean terms + latent components + noise, for `pmtorch.fit`.

    parts: terms and components from `pmtorch.parts`, or of classes of one's own.
    noise: by default `Gaussian()`. transform: by default `Log()`. Either may stand among the parts.
    intercept: whether to add one if no term supplies a level.
    name: what reports call it.
    """

    def __init__(
        self,
        *parts: Term | Component | Gaussian | Transform,
        noise: Gaussian | None = None,
        transform: Transform | None = None,
        intercept: bool = True,
        name: str = "custom",
    ) -> None:
        given = [part for part in (*parts, noise, transform) if part is not None]
        for part in given:
            if not isinstance(part, Term | Component | Gaussian | Transform):
                raise InputError(
                    f"{part!r} is no part of a model. Give instances of pmtorch.parts, such as "
                    'Covariates("altitude"), Seasonal() or Field(kernel).'
                )
        self.terms = [part for part in given if isinstance(part, Term)]
        self.components = [part for part in given if isinstance(part, Component)]
        self.noise, *more_noise = [p for p in given if isinstance(p, Gaussian)] or [Gaussian()]
        self.transform, *more = [p for p in given if isinstance(p, Transform)] or [Log()]
        if more or more_noise:
            raise InputError("A model has one transform and one noise. Take the second out.")
        self.intercept, self.name = intercept, name
        self.process = _common_process(self.components)

    def __repr__(self) -> str:
        names = (type(part).__name__ for part in (*self.terms, *self.components, self.noise))
        return f"<{self.name}: {' + '.join(names)}>"


def _common_process(components: list[Component]) -> AR | None:
    """The one process in time that the daily components share."""
    daily = [c.ar if isinstance(c.ar, AR) else AR(c.ar) for c in components if c.ar is not None]
    for other in daily[1:]:
        if other != daily[0]:
            raise InputError(
                f"No solver takes this sum. Its daily components differ in time, {daily[0]} "
                f"against {other}, so their covariance is not one in space times one in time. "
                "Give them the same ar=, or let one of them last: ar=None."
            )
    return daily[0] if daily else None
