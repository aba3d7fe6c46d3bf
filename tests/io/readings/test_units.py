"""Readings come out in µg/m³ wherever their unit is given, or are refused.

The witness for gases is the EU's published factors at 20 °C and 1013 hPa.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pmtorch
from pmtorch.core.config import compose
from pmtorch.core.errors import InputError
from pmtorch.core.units import units_in
from pmtorch.io.catalog import load_data
from pmtorch.io.readings.update import read_update
from pmtorch.io.storage import load_network, save_network

NO2 = 1.9125


def table(header, *rows, first_day=1):
    """Return a file with a row for each day at the station A."""
    lines = [f"A,2018-01-{day:02},{row}" for day, row in enumerate(rows, start=first_day)]
    return "\n".join([f"station,date,{header}", *lines, ""])


def assert_reads(network, expected):
    np.testing.assert_allclose(network.readings["A"], expected, rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("µg/m³", ["UG/M3", "ug.m-3", "ugm-3 (Ref.eq)", "µg m⁻³", "㎍/㎥", "Âµg/mÂ³", "?g/m3"]),
        ("µg/m³", ["Micrograms/cubic meter (25 C)", "microgrammi / metro cubo", "µg/Nm3", "µg/mc"]),
        ("mg/m³", ["mg/m^3", "co_mgm3", "milligrams per cubic metre", "мг/м³"]),
        ("ppb", ["PPB", "ppbv", "Parts per billion", "nmol/mol", "NO2ppb"]),
        ("ppm", ["Parts per million", "µmol/mol"]),
        (None, ["ppbC", "Parts per billion Carbon", "mg/kg", "ug/m2", "Uppmark", "g/m3"]),
    ],
)
def test_spellings(name, spellings):
    for text in spellings:
        assert [unit.name for unit in units_in(text)] == ([name] if name else []), text


@pytest.mark.parametrize(
    "text",
    [
        table("NO2 (ppb)", 10, 20),
        table("no2_ppb", 10, 20),
        table("NO2 in ppbv", 10, 20),
        table("NO2 [ppm] daily mean", 0.01, 0.02),
        table("no2,unit", "10,ppb", "0.02,ppm"),
        table("no2,unit", "10,Parts per billion", "38.25,ug/m3"),
        table("no2 (ppb),unit", "10,ppb", "20,"),
        table("no2,Reporting UOM", "10,ppb", "20,ppb"),
        table("NO2 Mean,NO2 Units,O3 Mean,O3 Units", "10,ppb,1,ppm", "20,ppb,1,ppm"),
        table("no2,status", "10,V ppb", "20,V ppb"),
        table("no2", "10 ppb", "20ppb"),
        table("pollutant,value", "NO2 (ppb),10", "NO2 (ppb),20"),
        table("pollutant,value_ppb", "NO2,10", "NO2,20"),
        table("no2", 10, 20).replace("no2\n", "no2\n,,ppb\n"),
        "Unit: ppb\n" + table("no2", 10, 20),
        "Daily means of NO2 in ppb\n" + table("no2", 10, 20),
        "PM10 in ug/m3; NO2 in ppb\n" + table("no2", 10, 20),
        "date,A (ppb)\n2018-01-01,10\n2018-01-02,20\n",
    ],
)
def test_a_gas_is_converted_wherever_its_unit_is_given(read, counted, text):
    network = read(text, pollutant="NO2")
    assert_reads(network, [10 * NO2, 20 * NO2])
    assert network.pollutant == "NO2"
    assert counted(network, "readings converted from pp") > 0
    assert counted(network, "with no unit") == 0


@pytest.mark.parametrize(
    ("header", "pollutant", "factor"),
    [
        ("no_ppb", "NO", 1.2471),
        ("NOx as NO2 (ppb)", "NOx", NO2),
        ("Ozone (ppb)", "O3", 1.9957),
        ("SO₂ (ppb)", "SO2", 2.6609),
        ("co_ppm", "CO", 1164.2),
        ("C6H6 (ppb)", "benzene", 3.243),
        ("PM10 [mg/m3]", "PM10", 1000),
        ("pm25_ng_m3", "PM2.5", 0.001),
    ],
)
def test_factors(read, header, pollutant, factor):
    network = read(table(header, 1, 2))
    assert network.pollutant == pollutant
    assert_reads(network, [factor, 2 * factor])


def test_files_named_after_their_units_are_each_converted(load_files, write, tmp_path):
    write(table("lon,lat,no2", "10,44,10"), "no2_ppb.csv")
    write(table("lon,lat,no2", "10,44,30", first_day=2), "no2_ugm3.csv")
    assert_reads(load_files(tmp_path), [10 * NO2, 30])


def test_the_unit_of_another_pollutant_does_not_count(read, load_files, write, tmp_path):
    assert_reads(read("Gases in ppb\n" + table("pm10,no2_ppb", "10,1", "20,2")), [10, 20])
    assert_reads(read("Limit: 0.05 mg/m3\n" + table("pm10", 10, 20)), [10, 20])
    write(table("lon,lat,value,unit", "10,44,10,ppb"), "year_NO2.csv")
    write(table("lon,lat,value,unit", "10,44,30,ug/m3"), "year_PM10.csv")
    assert_reads(load_files(tmp_path / "year_*.csv", pollutant="PM10"), [30])


def test_a_flag_may_hold_the_unit_in_its_name(read):
    network = read(table("no2_ppb,no2_ppb_flag", "10,V", "20,N", "30,V"))
    assert_reads(network, [10 * NO2, np.nan, 30 * NO2])


def test_limits_of_detection_are_converted_before_the_floor(read):
    network = read(table("NO2 (ppm)", "<0.002", 0, 0.02))
    assert_reads(network, [1, 1, 20 * NO2])
    np.testing.assert_allclose(network.censored["A"], [2 * NO2, np.nan, np.nan], rtol=1e-4)


def test_a_layout_gives_units(read, write):
    layout = write("unit: {NO2: ppb}\n", "ours.yaml")
    assert_reads(read(table("no2", 10, 20), layouts=layout), [10 * NO2, 20 * NO2])
    assert_reads(read(table("no2 (ug/m3)", 10, 20), layouts=layout), [10, 20])
    spanish = "PROVINCIA,MUNICIPIO,ESTACION,MAGNITUD,fecha,valor\n28,79,A,6,2018-01-01,0.4\n"
    assert_reads(read(spanish), [400])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (table("PM10 (ppb)", 10, 20), {}, "PM10 is particles"),
        (table("pm10", 10, 20), {"unit": "ppm"}, "PM10 is particles"),
        (table("radon (ppb)", 10, 20), {}, "radon is no gas of known molar mass"),
        (table("pm10,unit", "10,AQI", "20,AQI"), {}, '"AQI", which is no known unit'),
        (table("pm10,unit", "10,%", "20,%"), {}, '"%", which is no known unit'),
        (table("PM2.5 (AQI)", 10, 20), {}, '"AQI", which is no known unit'),
        (table("no2,unit", "10,ppb", "20,"), {}, "others have no unit"),
        (table("no2 (ppb),unit", "10,ppb", "20,ug/m3"), {}, "row 3: .* µg/m³ and ppb"),
        (table("no2 (ppb)", 10, 20), {"unit": "ug/m3"}, "in ppb, but data.unit says µg/m³"),
        (table("pm10", 10, 20), {"unit": "mg/m3"}, "converted from mg/m³, .* is 15,000"),
        (table("pm10", 10, 20), {"unit": "furlongs"}, "data.unit=furlongs is not valid"),
        (table("pm10", 0.02, 0.04), {}, "is 0.03, .*data.unit=mg/m3.*data.unit=ug/m3"),
        (table("pm10", 0, 0, 0, "<0.02", 0.04), {}, "is 0.03, .*data.unit=mg/m3"),
        (table("pm10", 20_000, 40_000), {}, "is 30,000, .*data.unit=ng/m3"),
        (table("no2", 0.01, 0.02), {}, "data.unit=ppm"),
        (table("CO", 0.4, 0.9), {}, "data.unit=mg/m3 or data.unit=ppm"),
    ],
)
def test_what_cannot_be_converted_is_refused(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


def test_the_remedies_work(read):
    assert_reads(read(table("pm10", 0.02, 0.04), unit="mg/m3"), [20, 40])
    assert_reads(read(table("pm10", 0.02, 0.04), unit="ug/m3"), [0.02, 0.04])
    assert_reads(read(table("no2,unit", "10,ppb", "20,"), unit="ppb"), [10 * NO2, 20 * NO2])
    assert_reads(read(table("pm10,unit", "10,box", "20,box"), columns={"unit": "none"}), [10, 20])
    assert_reads(read(table("PM10 (ppb)", 10, 20), columns={"unit": "none"}), [10, 20])


@pytest.mark.parametrize("values", [(0.6, 1.1, 2), (350, 600, 999)])
def test_the_cleanest_and_the_dirtiest_air_pass(read, counted, values):
    network = read(table("pm25", *values))
    assert_reads(network, values)
    assert counted(network, "unit") == 0


def test_a_gas_with_no_unit_is_noted(read, counted):
    assert counted(read(table("no2", 10, 20)), "taken as µg/m³") == 2
    assert counted(read(table("no2", 10, 20), unit="ug/m3"), "taken as µg/m³") == 0


@pytest.mark.parametrize("header", ["zinc (ppm)", "zinc (mg/kg)", "Co (ppm)", "value"])
def test_an_undated_table_need_not_be_of_air(read, header):
    text = f"station,{header}\nA,0.02\nB,0.03\n"
    assert_reads(read(text, columns={"value": header}), [0.02])


def test_an_undated_table_of_a_gas_is_converted(read):
    assert_reads(read("station,NO2 (ppb)\nA,10\nB,20\n"), [10 * NO2])


def test_a_unit_for_each_pollutant_survives_a_question(write):
    text = "station,date,lon,lat,pm10,no2\nA,01/02/2018,10,44,30,10\nA,02/03/2018,10,44,40,20\n"
    settings = [f"data.readings={write(text)}", "data.pollutant=[pm10,no2]", "data.unit={no2: ppb}"]
    with pytest.raises(InputError, match="date_order") as raised:
        load_data(compose("explore", ["data=files", *settings])["data"])
    network = eval(str(raised.value).splitlines()[-1], {"pmtorch": pmtorch})
    assert network.readings["A"].dropna().tolist() == [30, 40]
    np.testing.assert_allclose(network.others["NO2"]["A"].dropna(), [10 * NO2, 20 * NO2], 1e-4)


def updated(network, header, value):
    row = {"station": "A", "date": "2018-01-03", header: value}
    return read_update(pd.DataFrame([row]), network).readings["A"].iloc[-1]


def test_an_update_has_its_own_unit_or_the_runs(read, tmp_path):
    save_network(read(table("no2", 10, 20), unit="ppb"), tmp_path / "saved")
    network = load_network(tmp_path / "saved")
    assert updated(network, "no2", 30) == pytest.approx(30 * NO2, 1e-4)
    assert updated(network, "no2 (ug/m3)", 30) == 30
    assert updated(network, "no2_ppm", 0.03) == pytest.approx(30 * NO2, 1e-4)


def test_an_update_must_give_a_unit_if_the_runs_files_gave_ppb(read):
    network = read(table("pm10,NO2 (ppb)", "30,10", "40,20"), pollutant=["pm10", "no2"])
    with pytest.raises(InputError, match=r'no unit for NO2.*"NO2 \(ppb\)"'):
        updated(network, "no2", 30)
    assert updated(network, "pm10", 30) == 30


def test_an_update_of_another_size_is_refused(read):
    with pytest.raises(InputError, match=r'is 0.03, .*"PM10 \(mg/m3\)"'):
        updated(read(table("pm10", 20, 40), unit="ug/m3"), "pm10", 0.03)
    with pytest.raises(InputError, match="is 30,000"):
        updated(read(table("pm10", 0.02, 0.04), unit="mg/m3"), "pm10", 30)
    assert updated(read(table("pm25", 1, 2)), "pm25", 0.3) == 0.3


def test_a_run_in_another_unit_takes_no_converted_update(read):
    network = read(table("no2", 10, 20))
    kept = network.noting("pm.csv: readings kept in ppb, though results are labelled µg/m³", 2)
    with pytest.raises(InputError, match="holds NO2 in ppb"):
        updated(kept, "NO2 (ppb)", 30)
    with pytest.raises(InputError, match="another size than the run's"):
        updated(replace(network, readings=network.readings / 1000), "NO2 (ppm)", 0.02)
