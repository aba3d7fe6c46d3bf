"""What a place is taken to have, where it states no covariate."""

import numpy as np
import pytest

from pmtorch.core.layers import Layer
from pmtorch.parts.design import Needs
from pmtorch.tasks.cells import Surroundings
from tests.core.networks import in_a_row


@pytest.mark.parametrize(
    ("cars", "held", "is_noted"),
    [(1200, 1200, False), (1250.5, 1250, False), (1260, 1250, True), (-300, -250, True)],
)
def test_a_covariate_is_clipped_a_quarter_beyond_the_stations_range(cars, held, is_noted):
    values = np.tile([0.0, 1000.0, cars], (2, 1))
    layer = Layer(values, np.array([0.0, 10.0, 20.0]), np.array([-1.0, 1.0]), "km", "cars.tif")
    network = in_a_row([[20, 30]], layers={"cars": layer})
    surroundings = Surroundings(network, Needs(lasting=("cars",)))
    assert surroundings.as_in_a_cell("cars", np.array([[20.0, 0.0]]))["cars"] == [held]
    # A change that is a rounding error beside the range is not worth a note.
    assert any("held near" in note for note in surroundings.notes) == is_noted
