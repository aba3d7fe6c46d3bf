"""The parts of a `pmtorch.Model`: transform(reading) = mean terms + latent components + noise.

What `__all__` lists is public. docs/own-models.md shows how they are used.
"""

from pmtorch.parts.base import Parameter
from pmtorch.parts.components import AR, Field, StationEffect
from pmtorch.parts.covariates import Covariates, Regional
from pmtorch.parts.cycles import Cycles
from pmtorch.parts.likelihoods import Gaussian, Student
from pmtorch.parts.mesh import MeshField
from pmtorch.parts.seasons import Seasonal
from pmtorch.parts.terms import Intercept, Term, Trend
from pmtorch.parts.transforms import (
    DifferencedLog,
    Identity,
    Log,
    Power,
    StandardisedLog,
    Transform,
)
from pmtorch.spatial.kernels import IsotropicKernel

__all__ = [
    "AR",
    "Covariates",
    "Cycles",
    "DifferencedLog",
    "Field",
    "Gaussian",
    "Identity",
    "Intercept",
    "IsotropicKernel",
    "Log",
    "MeshField",
    "Parameter",
    "Power",
    "Regional",
    "Seasonal",
    "StandardisedLog",
    "StationEffect",
    "Student",
    "Term",
    "Transform",
    "Trend",
]
