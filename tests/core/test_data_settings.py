"""Every command that reads data takes the settings that all data sets share."""

import pytest

from pmtorch.core.config import compose


@pytest.mark.parametrize("command", ["explore", "screen", "simulate", "train", "trend"])
def test_a_command_takes_the_shared_settings_of_data(command):
    settings = ["data=emilia", "data.reference=BAM", "data.place=Ours", "data.land=null"]
    data = compose(command, settings)["data"]
    assert (data["reference"], data["place"], data["land"]) == ("BAM", "Ours", None)
