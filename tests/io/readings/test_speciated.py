import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmtorch
from pmtorch.core.errors import InputError

LONG = """station,date,species,value,uncertainty
A,2024-01-01,Na,0.5,0.05
A,2024-01-01,Zn,0.02,0.002
A,2024-01-04,Na,0,0.04
B,2024-01-04,Zn,0.03,0.003
"""
WIDE = """station,date,Na,Na_unc,Zn (ng/m3),unc_Zn
A,2024-01-01,0.5,0.05,20,2
A,2024-01-04,0,0.04,,
B,2024-01-04,,,30,3
"""


def cells(network, name="value"):
    return network.species[name].to_series().dropna().to_list()


def test_a_long_file_keeps_zeros_gaps_and_sodium(read):
    network = read(LONG)
    assert list(network.species["species"]) == ["Na", "Zn"]
    assert cells(network) == [0.5, 0.02, 0, 0.03]
    assert cells(network, "uncertainty") == [0.05, 0.002, 0.04, 0.003]
    assert network.readings.loc["2024-01-01", "A"] == pytest.approx(0.52)
    assert list(network.stations.index) == ["A", "B"]
    assert "4 readings of 2 species at 2 stations" in repr(network)


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        WIDE.replace("unc_Zn", "unc_Zn (µg/m3)")
        .replace(",2\n", ",.002\n")
        .replace(",3\n", ",.003\n"),
    ],
)
def test_a_wide_file_reads_as_the_long_one(read, text):
    xr.testing.assert_allclose(read(text, speciated=True).species, read(LONG).species)


def test_uncertainties_may_have_a_file_of_their_own_without_the_total(load_files, write):
    readings = write("Date\tPM2.5\tFe\tS\n1/13/2001\t9\t0.1\t2\n1/16/2001\t8\t0.2\t3\n", "site.txt")
    uncertainties = write("Date\tS\tFe\n1/16/2001\t0.3\t0.02\n1/13/2001\t0.2\t0.01\n", "unc.txt")
    network = load_files(readings, uncertainties=uncertainties)
    assert cells(network, "uncertainty") == [0.01, 0.2, 0.02, 0.3]
    assert (network.pollutant, network.readings["site"].dropna().to_list()) == ("PM2.5", [9, 8])

    uncertainties.write_text("Date\tS\tFe\n1/16/2001\t0.3\t0.02\n")
    with pytest.raises(
        InputError, match=r"unc\.txt: 2 values have no uncertainty.*Fe on 2001-01-13"
    ):
        load_files(readings, uncertainties=uncertainties)


def test_values_under_a_limit_keep_it(read, counted):
    text = "date,As,Fe\n2024-01-01,0.4,<0.1\n2024-01-02,BDL,2\n2024-01-03,BDL,3\n"
    network = read(text, stations=None, speciated=True)
    assert cells(network) == [0.4, 0, 0, 2, 0, 3]
    assert cells(network, "detection_limit") == [0.1, 0.4, 0.4]
    assert counted(network, "unstated detection limits") == 2


def test_spellings_of_a_species_are_joined_but_not_its_letter_cases(read, counted):
    rows = enumerate(["SO4", "SO₄", "Co", "CO"], 5)
    network = read(LONG + "".join(f"A,2024-01-0{day},{name},1,1\n" for day, name in rows))
    assert list(network.species["species"]) == ["Na", "Zn", "SO4", "Co", "CO"]
    assert counted(network, "letter case (Co, CO)") == 2


def test_the_total_mass_is_no_species(read):
    network = read(LONG + "A,2024-01-01,PM2.5 - Local Conditions,12,1\n")
    assert list(network.species["species"]) == ["Na", "Zn"]
    assert (network.pollutant, network.readings.loc["2024-01-01", "A"]) == ("PM2.5", 12)


def test_what_is_left_out_or_merged_is_counted(read, counted):
    text = (
        "station,date,Fe,Fe_flag,Zn,temperature,remark\n"
        "A,2024-01-01,1,valid,2,20,fine\nA,2024-01-01,3,valid,4,20,fine\n"
        "A,2024-01-02,9,invalid,5,20,torn\nB,2024-01-02,1,valid,1,20,fine\n"
    )
    network = read(text, speciated=True, exclude=["B"])
    assert cells(network) == [2, 3, 5]
    changes = ("columns not used", "conflicting", "flagged", "data.exclude")
    assert [counted(network, phrase) for phrase in changes] == [2, 2, 1, 2]


@pytest.mark.parametrize("speciated", [True, False])
def test_24_00_ends_the_day_that_it_names(read, speciated):
    text = "station,date,PM10,Fe,Zn\nA,2024-01-01 24:00,9,1,2\nA,2024-01-04 24:00,8,3,4\n"
    readings = read(text, speciated=speciated).readings["A"].dropna()
    assert readings.rename(lambda day: day.day).to_dict() == {1: 9, 4: 8}


def test_stations_may_be_placed_in_the_readings(read):
    text = "station,lon,lat,date,Y,V\nA,10,44,2024-01-01,1,2\nB,11,45,2024-01-01,3,4\n"
    network = read(text, stations=None, speciated=True)
    assert network.stations[["lon", "lat"]].to_numpy().tolist() == [[10, 44], [11, 45]]
    assert cells(network) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LONG + "A,2024-01-07,Na,1,-1\n", {}, "row 6: uncertainty is negative"),
        (LONG + "A,2024-01-07,,1,1\n", {}, "row 6: the row has a value but no species"),
        (LONG + ",2024-01-07,Na,1,1\n", {}, "row 6: the row has a value but no station"),
        (LONG + "A,2024-01-07,Na,high,1\n", {}, 'row 6: value is "high"'),
        (LONG + "A,2204-01-07,Na,1,1\n", {}, "row 6: the date 2204-01-07 lies years"),
        (LONG + "Z,2024-01-07,Na,1,1\n", {}, "the station Z has no coordinates"),
        (LONG + "A,2024-01-01,Na,1,1\n", {"duplicates": "error"}, "row 6: A has the values"),
        (LONG + "A,2024-01-01,PM10,9,1\nA,2024-01-01,mass,8,1\n", {}, "each be the total"),
        (LONG, {"stations": None}, "data.stations"),
        ("station,date,species,value\nA,2024-01-01,Na,1\n", {}, "fewer than two species"),
        ("station,date,species,value\nA,2024-01-01,Na,\n", {}, "holds no values"),
    ],
)
def test_bad_files_are_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_baltimore_reads_as_pandas_does(real_data, load_files):
    files = [real_data / "epa_pmf" / f"Dataset-Baltimore_{kind}.txt" for kind in ("con", "unc")]
    network = load_files(files[0], uncertainties=files[1])
    for name, file in zip(("value", "uncertainty"), files, strict=True):
        expected = pd.read_csv(file, sep="\t").dropna(how="all").iloc[:, 2:]
        np.testing.assert_allclose(cells(network, name), expected.to_numpy().ravel())


def test_csn_defaults_to_new_york(real_data):
    network = pmtorch.load_data("csn")
    assert dict(network.species.sizes) == {"date": 364, "station": 15, "species": 21}
    assert "09009.0027" in network.stations.index
    with pytest.raises(InputError, match="No monitor within"):
        pmtorch.load_data("csn", centre=[9, 45])
