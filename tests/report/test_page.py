import numpy as np
from matplotlib.image import imread

from pmtorch.report.maps import map_panels
from pmtorch.report.page import Picture, Section, write_page
from tests import small


def test_a_label_beside_a_map_is_not_cut_off(tmp_path):
    network = small.network()
    figure = map_panels(network)[0]
    figure.text(0.95, 0.2, "jutting out of the figure")
    write_page(tmp_path, "", network, [Section("Map", [Picture("map", figure, "")])])
    image = imread(tmp_path / "figures/map.png")[..., :3]
    assert image.shape[1] > figure.bbox.width
    assert np.min(image[:, -1]) > 0.99
