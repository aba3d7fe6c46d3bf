"""Which cases of a test wait for the slow stage, and which files start first."""

import pytest

# Each takes over 15 seconds, in one stage or the other, by `pytest --durations=0`. Longest first.
LONGEST_FILES = [
    "tests/models/test_calibration.py",
    "tests/test_gpu.py",
    "tests/report/test_in_a_browser.py",
    "tests/tasks/test_every_model.py",
    "tests/api/test_plots.py",
    "tests/parts/test_learnt.py",
    "tests/tasks/tiles/test_tiles.py",
    "tests/io/sets/test_named.py",
    "tests/test_site.py",
    "tests/io/readings/test_additions.py",
    "tests/tasks/test_new_stations.py",
    "tests/cli/test_commands.py",
    "tests/parts/test_own_models.py",
    "tests/api/test_notebook.py",
    "tests/test_reference.py",
    "tests/models/sensors/test_sensors.py",
    "tests/tasks/trust/test_trust.py",
    "tests/api/test_sweep.py",
    "tests/tasks/test_maps.py",
    "tests/tasks/test_device_check.py",
    "tests/models/clusters/test_sampler.py",
    "tests/tasks/runs/test_formats.py",
    "tests/models/test_devices.py",
    "tests/models/recipes/test_spacetime.py",
    "tests/models/clusters/test_model.py",
    "tests/api/test_refusals.py",
    "tests/models/recipes/test_kriging.py",
]


def place_in_the_queue(item):
    file = item.nodeid.partition("::")[0]
    return LONGEST_FILES.index(file) if file in LONGEST_FILES else len(LONGEST_FILES)


def slow_but_for(quick, cases):
    """Return the cases for `parametrize`, with all but the `quick` ones marked slow."""
    assert set(quick) <= set(cases)
    marked = []
    for case in cases:
        values = case if isinstance(case, tuple) else (case,)
        marked.append(pytest.param(*values, marks=() if case in quick else pytest.mark.slow))
    return marked
