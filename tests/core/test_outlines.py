import pytest
import shapely

from pmtorch.core.outlines import crosses_itself, repaired, unwrapped


def test_a_bow_tie_is_repaired_to_both_its_triangles():
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    assert crosses_itself(bow_tie, geographic=True)
    assert repaired(bow_tie).area == pytest.approx(2)


@pytest.mark.parametrize(
    "shape",
    [
        shapely.Polygon([(177, -19), (-178, -19), (-178, -16), (177, -16)]),
        shapely.box(177, -19, 180, -16).union(shapely.box(-180, -19, -178, -16)),
    ],
    ids=["jumping", "cut in two"],
)
def test_a_box_across_the_date_line_comes_in_one_piece(shape):
    assert unwrapped(shape, 178).equals(shapely.box(177, -19, 182, -16))


def test_a_ring_around_the_pole_encloses_it():
    ring = shapely.Polygon([(-180, -70), (-90, -70), (0, -70), (90, -70), (179, -70)])
    assert unwrapped(ring, 0).equals(shapely.box(-180, -90, 180, -70))
