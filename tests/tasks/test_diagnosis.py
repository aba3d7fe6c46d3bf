from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import pmtorch
from pmtorch.report.posterior import autocorrelations
from tests import small
from tests.doubts import Doubt, allowing


@pytest.fixture(scope="module")
def result():
    data = small.network()
    name = {data.stations.index[0]: "A/1 $x$"}
    renamed = {
        "stations": data.stations.rename(name),
        "readings": data.readings.rename(columns=name),
    }
    return pmtorch.fit(replace(data, weather={}, **renamed), "m2", small.QUICK)


@allowing(Doubt.WEAK_VARIOGRAM)
def test_parameters_go_by_group_or_by_row(result, tmp_path):
    table = result.diagnose(["rho", "w[A/1 $x$]"], out=tmp_path / "page")
    assert table.equals(result.summary.loc[table.index])
    assert set(table.index) == {"rho", "w[A/1 $x$]"}
    assert [path.name for path in (tmp_path / "page" / "figures").iterdir()] == ["densities.png"]
    assert len(result.diagnose("w")) == len(result.network.stations)
    with pytest.raises(pmtorch.InputError, match="Did you mean alpha"):
        result.diagnose("alfa")
    with pytest.raises(pmtorch.InputError, match="no draws to plot"):
        small.fitted("kriging", "mle").diagnose()


def test_a_chain_is_drawn_with_its_autocorrelation():
    chains = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2, 4000)))
    (axes,) = autocorrelations({"x": chains}).axes
    # ArviZ 1 draws a line for each chain, and its forerunner a bar for each lag.
    lines = [line.get_ydata() for line in axes.lines if len(line.get_ydata()) > 5]
    drawn = lines[-1] if lines else [bar[1, 1] for bar in axes.collections[-1].get_segments()]
    np.testing.assert_allclose(drawn[:5], 0.8 ** np.arange(5), atol=0.06)
