"""Pollutants in other languages, former codes of stations, and directions of the wind."""

import numpy as np
import pandas as pd
import pytest

from pmtorch.core.errors import InputError
from pmtorch.core.weather import weather_at, with_weather_filled
from pmtorch.io.readings.update import read_update
from pmtorch.io.text.names import known_pollutant, names_former_codes

READINGS = "date,A,B,C\n2018-01-01,10,20,30\n2018-01-02,11,21,31\n"
REGISTER = """code,Old code,lon,lat
A,,10.0,44.0
B,B0,10.1,44.0
C,"C0, C1;shared",11.0,44.5
D,shared,11.2,44.5
"""


@pytest.mark.parametrize(
    ("label", "pollutant"),
    [
        ("미세먼지농도(㎍/㎥)", "PM10"),
        ("초미세먼지농도(㎍/㎥)", "PM2.5"),
        ("일평균 초미세먼지", "PM2.5"),
        ("미세먼지(PM2.5)", "PM2.5"),
        ("아황산가스농도(ppm)", "SO2"),
        ("일산화탄소", "CO"),
        ("PM10浓度", "PM10"),
        ("日均PM2.5", "PM2.5"),
        ("CO浓度(mg/m3)", "CO"),
        ("可吸入颗粒物", "PM10"),
        ("细颗粒物", "PM2.5"),
        ("懸浮微粒", "PM10"),
        ("細懸浮微粒", "PM2.5"),
        ("微細懸浮粒子", "PM2.5"),
        ("一氧化氮", "NO"),
        ("氮氧化物", "NOx"),
        ("Kükürt Dioksit", "SO2"),
        ("AZOT DİOKSİT", "NO2"),
        ("Azot Oksitler", "NOx"),
        ("диоксид азота", "NO2"),
        # Total particles, ultrafine ones, Japan's SPM and toluene are none of the known ones.
        ("總懸浮微粒", None),
        ("超细颗粒物", None),
        ("浮遊粒子状物質", None),
        ("甲苯", None),
    ],
)
def test_names_of_pollutants(label, pollutant):
    assert known_pollutant(label) == pollutant


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("측정일자,측정소명,초미세먼지농도,미세먼지농도,미세먼지등급", "cp949"),
        ("监测日期,站点名称,细颗粒物,可吸入颗粒物,PM10分指数", "gb18030"),
        ("監測日期,測站名稱,細懸浮微粒,懸浮微粒,臭氧", "cp950"),
        ("Ölçüm Tarihi,İstasyon Adı,Kükürt dioksit,Partikül Madde (PM10),Ozon", "cp1254"),
    ],
)
def test_a_header_in_its_own_code_page(read, header, encoding):
    rows = "\n2018-01-01,A,5,10,1\n2018-01-02,A,6,11,2\n2018-01-01,B,7,20,3\n"
    network = read((header + rows).encode(encoding))
    assert network.pollutant == "PM10"
    np.testing.assert_array_equal(network.readings, [[10, 20], [11, np.nan]])


@pytest.mark.parametrize(
    ("names", "guess"),
    [
        ("kaasu (ppm),pöly (ug/m3)", "pöly"),
        ("kaasu (ug/m3),pöly (ug/m3)", None),
        ("kaasu,pöly", None),
        ("NO2,O3", None),
    ],
)
def test_a_guess_offers_no_other_pollutant(read, names, guess):
    with pytest.raises(InputError) as refusal:
        read(f"station,date,{names}\nA,2018-01-01,3,10\nA,2018-01-02,4,11\n")
    offered = str(refusal.value).partition("holds a guess")[2]
    assert guess in offered if guess else not offered


def test_which_columns_hold_former_codes():
    former = ["Stary Kod stacji \n(o ile inny)", "previous_site_id", "Código anterior", "Old codes"]
    assert all(map(names_former_codes, former))
    assert not any(map(names_former_codes, ["alt", "altitude", "Kod stacji", "start", "old town"]))


def test_years_under_former_and_present_codes_are_one_station(load_files, write, counted):
    old = write("date,A,B0,C1\n2018-01-01,10,20,30\n", "old.csv")
    new = write("date,A,B,C\n2018-01-02,11,21,31\n", "new.csv")
    network = load_files([old, new], stations=write(REGISTER, "stations.csv"))
    assert network.readings.to_dict("list") == {"A": [10, 11], "B": [20, 21], "C": [30, 31]}
    assert network.stations["lon"].tolist() == [10, 10.1, 11]
    assert counted(network, "former code (B0 is B, C1 is C)") == 2
    updated = read_update(write("station,date,pm10\nC0,2018-01-03,32\n"), network)
    assert updated.readings["C"].tolist() == [30, 31, 32]
    assert counted(updated, "former code (C0 is C)") == 1


def test_a_former_code_of_two_stations_names_neither(read):
    with pytest.raises(InputError, match="shared has no coordinates"):
        read("date,A,B0,shared\n2018-01-01,10,20,30\n", REGISTER)


def test_a_former_code_can_be_excluded(read):
    network = read("date,A,B0,C1\n2018-01-01,10,20,30\n", REGISTER, exclude=["B0"])
    assert list(network.stations.index) == ["A", "C"]


def test_renumbered_stations_are_told_by_all_their_codes(read):
    register = "code,former code,lon,lat\nS2,S1,10,44\nS3,S2,11,44\n"
    before = read("date,S1,S2\n2018-01-01,10,20\n", register)
    after = read("date,S2,S3\n2018-01-01,10,20\n", register)
    for network in (before, after):
        assert network.readings.iloc[0].to_dict() == {"S2": 10, "S3": 20}


def hourly(name, values, start="2018-01-01"):
    times = pd.date_range(start, periods=48, freq="h")
    return pd.DataFrame({"station": "A", "date": times, name: np.resize(values, 48)})


def first_variable(network):
    return next(iter(network.weather.values()))["A"]


@pytest.mark.parametrize(
    "name",
    [
        *("WDIR", "DD", "dir_vento", "DirVento", "WD10M", "wind_from_direction", "Windrichtung"),
        *("Dirección del viento", "Kierunek wiatru", "Rüzgar Yönü", "风向", "풍향(deg)", "drct"),
        *("Направление ветра", "Vindriktning", "Viento (°)", "D (deg)"),
    ],
)
def test_directions_by_name_or_unit(read, name):
    # These values never come near enough to north to show what they are.
    network = read(READINGS, weather=hourly(name, [300, 80]))
    assert len(network.weather) == 1
    np.testing.assert_allclose(first_variable(network), 10)


def test_a_direction_by_its_column_of_units(read):
    rows = hourly("value", [300, 80]).assign(variable="dkl", unit="Degrees Compass")
    np.testing.assert_allclose(first_variable(read(READINGS, weather=rows)), 10)


def test_a_direction_by_its_values_stays_one_in_an_update(read):
    network = read(READINGS, weather=hourly("dkl", [350, 20]))
    np.testing.assert_allclose(network.weather["dkl"]["A"], 5)
    updated = read_update(hourly("dkl", [300, 80], "2018-01-03"), network)
    np.testing.assert_allclose(updated.weather["dkl"]["A"], [5, 5, 10, 10])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("glob", np.maximum(0, 355 * np.sin(np.arange(24) * np.pi / 12))),
        ("T (°)", [-8, 2]),
        ("radiation", [350, 10]),
    ],
)
def test_other_quantities_keep_their_plain_mean(read, name, values):
    network = read(READINGS, weather=hourly(name, values))
    np.testing.assert_allclose(first_variable(network), np.mean(values))


@pytest.mark.parametrize(
    ("points", "mean"),
    [
        (["NNW", "NE", "NNW", "NE", "NNW", "NE", "calm", "cv"], 11.25),
        (["NO", "O", "NE", "E", "N", "N"], 0),
        (["NO", "O", "W", "NO", "O", "O"], 67.5),
        (["西北", "东北偏东"], 11.25),
    ],
)
def test_compass_points(read, points, mean):
    network = read(READINGS, weather=hourly("wd", points))
    np.testing.assert_allclose(network.weather["wd"]["A"], mean, atol=1e-6)


def test_directions_in_tens_and_codes_for_variable_winds(read):
    tens = read(READINGS, weather=hourly("Wind Dir (10s deg)", [35, 3]))
    np.testing.assert_allclose(first_variable(tens), 10)
    coded = read(READINGS, weather=hourly("DD", [350, 30, 350, 30, 350, 30, 990, 990]))
    np.testing.assert_allclose(first_variable(coded), 10)


def test_codes_of_sectors_are_not_taken_for_degrees(read, counted):
    rows = pd.concat([hourly("風向", [16, 1], f"2018-01-0{day}") for day in (1, 3, 5)])
    network = read(READINGS, weather=rows.assign(wind=2.0))
    assert "風向" not in network.weather
    assert counted(network, "codes up to 36") == 144


def test_a_row_of_sampling_points_names_no_pollutant(read):
    # "Debi" is Turkish for a sampler's flow.
    text = "Kod stacji,A,XxDebiGrot\n,PM10,PM10\nCzas pomiaru,A-PM10-24g,XxDebiGrot-PM10-24g\n"
    network = read(text + "2018-01-01,10,20\n", REGISTER + "XxDebiGrot,,11,44\n")
    assert network.readings.iloc[0].to_dict() == {"A": 10, "XxDebiGrot": 20}


def test_a_direction_is_filled_and_mapped_on_the_circle(read):
    rows = ["A,2021-01-01,20,350", "B,2021-01-01,21,", "C,2021-01-01,22,10"]
    rows += ["A,2021-01-02,20,", "A,2021-01-03,25,30"]
    stations = "station,x,y\nA,0,0\nB,5,0\nC,10,0\n"
    network = read("\n".join(["station,date,pm10,WDIR", *rows]), stations, crs="km")
    filled = with_weather_filled(network, ["WDIR"])[0].weather["WDIR"]
    np.testing.assert_allclose(filled["A"], [350, 10, 30])
    assert filled["B"].iloc[0] == 0
    carried = weather_at(network, "WDIR", network.sites.part([1]), 0)
    np.testing.assert_allclose(np.cos(np.radians(carried.iloc[0])), 1)
