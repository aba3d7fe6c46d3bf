import pytest

import pmtorch
from pmtorch.report import variograms
from pmtorch.report.page import write_page


@pytest.mark.parametrize(
    ("stations", "days", "figures"),
    [(30, 20, ["space", "time"]), (30, 1, ["space"]), (1, 20, ["time"]), (1, 1, [])],
)
def test_the_section_draws_what_the_network_allows(tmp_path, stations, days, figures):
    demo = pmtorch.load_data("demo", days=days)
    network = demo.select(demo.stations.index[:stations])
    write_page(tmp_path, "", network, [variograms.section(network, variograms.tables(network))])
    drawn = sorted(path.stem for path in (tmp_path / "figures").iterdir())
    assert drawn == [f"variograms_{name}" for name in figures]
