"""What a space-time fit will take."""

from typing import TYPE_CHECKING

from pmtorch.core.memory import require_memory
from pmtorch.solvers.banded.tridiagonal import stretch_length

if TYPE_CHECKING:
    from pmtorch.models.spacetime.model import SpaceTime

# Small products and sparse solves take as long as this much more arithmetic, for each number.
FLOPS_PER_NUMBER = 300
SPARSE_FLOPS_PER_NUMBER = 2000
PROGRAM_BYTES = 6e8
WORKING_COPIES = 24
# Copies of the design, and the support points' tables, for each station and day.
COPIES_OF_DESIGN = 5
TABLE_NUMBERS = 250
REMEDY = (
    "Narrow data.start and data.end, lower model.ar, or go through a mesh with fewer vertices "
    "than stations: model=spde with a longer model.mesh.inner_edge."
)


def checked(model: "SpaceTime", order: int) -> tuple[float, float]:
    """The flops and bytes of one density. A fit that the memory cannot hold is refused."""
    days, stations = model.network.readings.shape
    blocks, size, terms = -(-days // order), order * model.field.size, len(model.mean.terms)
    columns = terms + 1 + stations * model.has_effects
    per_block = size * (size + columns)
    sparse = len(model.mesh.vertices) * model.field.size if model.mesh else 0
    arithmetic = size**3 + 2 * size**2 * columns + size * columns**2
    flops = blocks * (arithmetic + FLOPS_PER_NUMBER * per_block) + SPARSE_FLOPS_PER_NUMBER * sparse

    stretch = stretch_length(blocks, per_block)
    working = size**2 + columns**2 + stations * model.field.size + sparse / 4
    numbers = (stretch + blocks // stretch) * per_block + WORKING_COPIES * working
    tables = days * stations * (COPIES_OF_DESIGN * terms + TABLE_NUMBERS)
    task = f"A fit of {stations:,} stations over {days:,} days"
    require_memory(PROGRAM_BYTES + 8 * (numbers + tables), model.device, task, REMEDY)
    return flops, 8 * numbers
