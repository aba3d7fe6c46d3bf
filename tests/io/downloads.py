"""Invented hourly PM10 at three stations, written as agencies lay out their downloads.

Each function of DOWNLOADS returns the files by name. The first is the readings, and `stations.*`
the list of stations. All of them hold the daily means DAILY.
"""

import gzip
import io
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd

DAYS = pd.date_range("2021-02-13", periods=3)
NAMES = ("Quay Street", "North Common", "Elm Park")
CODES = ("ZZ0101A", "ZZ0102A", "ZZ0203A")
PLACES = ((5.1, 50.2), (5.4, 50.6), (5.8, 50.3))
# [station, day, hour]; the hour FAULTY of each day is missing or flagged.
HOURLY = np.random.default_rng(0).lognormal(3.2, 0.4, (3, len(DAYS), 24)).round(1)
FAULTY = 7
DAILY = np.delete(HOURLY, FAULTY, axis=2).mean(2)
HOUR = pd.Timedelta(hours=1)
DOWNLOADS = {}


def download(function):
    DOWNLOADS[function.__name__] = function
    return function


def hours(stations=range(3)):
    """The station, the start of the hour, and its reading or None."""
    for s in stations:
        for (d, h), value in np.ndenumerate(HOURLY[s]):
            yield s, DAYS[d] + h * HOUR, None if h == FAULTY else value


def days():
    return [(s, d, day) for s in range(3) for d, day in enumerate(DAYS)]


def across(gap=""):
    """The start of each hour, and the three stations' readings."""
    for _, start, value in hours([0]):
        values = HOURLY[:, (start - DAYS[0]).days, start.hour]
        yield start, [gap] * 3 if value is None else [str(one) for one in values]


def row_of_hours(s, d, gap, form="{}"):
    return [gap if h == FAULTY else form.format(v) for h, v in enumerate(HOURLY[s, d])]


def lines(*rows, mark=","):
    return "".join((r if isinstance(r, str) else mark.join(map(str, r))) + "\n" for r in rows)


def listing(names=NAMES, header="station,lon,lat"):
    rows = ([name, *place] for name, place in zip(names, PLACES, strict=True))
    return {"stations.csv": lines(header, *rows)}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def comma(value):
    return str(value or "").replace(".", ",")


@download
def eea():
    files = {}
    for s, code, scale in [(s, *kind) for s in range(3) for kind in ((5, 1), (8, 3))]:
        _, starts, values = zip(*hours([s]), strict=True)
        point = f"SPO.{CODES[s]}_{code}_BETA"
        columns = {"Samplingpoint": f"ZZ/{point}", "Pollutant": code, "Start": starts}
        columns |= {"End": [t + HOUR for t in starts], "Unit": "ug.m-3", "AggType": "hour"}
        columns |= {"Value": [Decimal(f"{scale * (v or 700):.3f}") for v in values]}
        columns |= {"Validity": [1 if v else -1 for v in values], "Verification": 3}
        files[f"E2a/{point}.parquet"] = pd.DataFrame(columns).to_parquet()
    header = "Air Quality Station EoI Code,Sampling Point Id,Air Pollutant,Longitude,Latitude"
    points = (
        [CODES[s], f"SPO.{CODES[s]}_{code}_BETA", name, *PLACES[s]]
        for s in range(3)
        for code, name in ((5, "PM10"), (8, "NO2"))
    )
    return {"files.zip": zipped(files), "stations.csv": lines(header, *points)}


@download
def united_states():
    """Two instruments, of which the continuous one has a row for each duration and event type."""
    rows = []
    for s, d, day in days():
        site = f"0{4 + s // 2},0{s % 2}1,0002,81102"
        for poc, duration, event, shift in (
            (1, "24 HOUR", "None", -1),
            (3, "24-HR BLK AVG", "Included", 1),
            (3, "24-HR BLK AVG", "Excluded", -5),
            (3, "1 HOUR", "Included", 1.04),
        ):
            rows.append([site, poc, "PM10 Total 0-10um STP", duration, day.date(), event])
            rows[-1] += [10 + d, DAILY[s, d] + shift]
    header = (
        "State Code,County Code,Site Num,Parameter Code,POC,Parameter Name,Sample Duration,"
        "Date Local,Event Type,Observation Count,Arithmetic Mean"
    )
    sites = ([f"{4 + s // 2},{s % 2}1,2", *PLACES[s], "WGS84", 85000 + s] for s in range(3))
    names = "State Code,County Code,Site Number,Longitude,Latitude,Datum,Zip Code"
    return {"daily.csv": lines(header, *rows), "stations.csv": lines(names, *sites)}


@download
def france():
    header = "Date de début;Date de fin;code site;nom site;Polluant;valeur;unité de mesure;validité"
    rows = (
        [
            f"{t:%Y/%m/%d %T};{t + HOUR:%Y/%m/%d %T}",
            CODES[s],
            "",
            "PM10",
            v or 700,
            f"µg-m3;{1 if v else -1}",
        ]
        for s, t, v in hours()
    )
    return {"E2.csv": lines(header, *rows, mark=";")} | listing(CODES)


@download
def spain_by_hour():
    header = "PROVINCIA;MUNICIPIO;ESTACION;MAGNITUD;ANO;MES;DIA;"
    header += ";".join(f"H{h:02};V{h:02}" for h in range(1, 25))
    rows = (
        [f"28;079;{s + 4};{code};{day:%Y;%m;%d}", *row_of_hours(s, d, "00700;N", form)]
        for s, d, day in days()
        for code, form in ((10, "{:07.1f};V"), (8, "9{};V"))
    )
    return {"mo21.csv": lines(header, *rows, mark=";")} | listing((4, 5, 6))


@download
def spain_by_day():
    header = "PROVINCIA;MUNICIPIO;ESTACION;MAGNITUD;ANO;MES;"
    header += ";".join(f"D{d:02};V{d:02}" for d in range(1, 32))
    rows = (
        [f"28;079;{s + 4};10;2021;02", *["00000;N"] * 12, *(f"{v};V" for v in DAILY[s])]
        + ["00000;N"] * 16
        for s in range(3)
    )
    return {"datos21.csv": lines(header, *rows, mark=";")} | listing((4, 5, 6))


@download
def openaq():
    header = "location_id,parameter,value,datetimeUtc,datetimeLocal,longitude,latitude"
    rows = (
        [s, "pm10", v, f"{t - 4 * HOUR:%FT%TZ}", f"{t + HOUR:%FT%T}+05:00", *PLACES[s]]
        for s, t, v in hours()
        if v
    )
    return {"export.csv": lines(header, *rows)}


@download
def sensor_community():
    files = {}
    for s, _, day in days():
        rows = (
            [s + 60, "SDS011", *PLACES[s], f"{t:%FT%H}:01:40", v, v / 2]
            for _, t, v in hours([s])
            if v and t.day == day.day
        )
        text = lines("sensor_id;sensor_type;lon;lat;timestamp;P1;P2", *rows, mark=";")
        files[f"{day:%F}/sds011_sensor_{s + 60}.csv.gz"] = gzip.compress(text.encode())
    return {"archive.zip": zipped(files)}


@download
def united_kingdom():
    pollutants = "Ozone,Status,PM<sub>10</sub> particulate matter (Hourly measured),Status"
    header = ["Hourly data", "All Data GMT hour ending", "Site Name,," + ",,,,".join(NAMES) + ",,,"]
    rows = (
        [
            f"{t:%F},{t.hour + 1:02}:00:00",
            *(f"88,V ugm-3,{v},{'V ugm-3 (FIDAS)' * (v != 'No data')}" for v in values),
        ]
        for t, values in across("No data")
    )
    return {"data.csv": lines(*header, ["Date,Time", *[pollutants] * 3], *rows, "End")} | listing()


@download
def poland():
    header = [["Nr", 1, 2, 3], ["Kod stacji", *CODES], ["Wskaźnik", *["PM10"] * 3]]
    header += [["Czas uśredniania", *["1g"] * 3], ["Jednostka", *["ug/m3"] * 3]]
    header += [["Kod stanowiska", *(f"{code}-PM10-1g" for code in CODES)]]
    rows = [[t + HOUR, *map(comma, values)] for t, values in across()]
    gas = [[str(cell).replace("PM10", "NO2") for cell in row] for row in header]
    books = {"2021_NO2_1g.xlsx": gas + [[row[0], 1, 2, 3] for row in rows]}
    books["2021_PM10_1g.xlsx"] = header + rows
    sheets = {
        "STACJE": [["Nr", "Kod stacji", "Nazwa stacji", "WGS84 λ E", "WGS84 φ N"]],
        "STANOWISKA": [["Kod stanowiska", "Kod stacji", "Wskaźnik"], ["x", CODES[0], "PM10"]],
    }
    sheets["STACJE"] += [[s + 1, CODES[s], NAMES[s], *PLACES[s]] for s in range(3)]
    archive = zipped({name: workbook({"Arkusz1": rows}) for name, rows in books.items()})
    return {"2021.zip": archive, "stations.xlsx": workbook(sheets)}


@download
def chile():
    header = "FECHA (YYMMDD);HORA (HHMM);Registros validados;Registros preliminares;"
    files = {}
    for s in range(3):
        rows = (
            f"{t + HOUR:%y%m%d;%H%M};" + (f";{comma(v)};;" if t.day == 15 else f"{comma(v)};;;")
            for _, t, v in hours([s])
        )
        files[f"sinca/{NAMES[s]} MP10.csv"] = lines(header + "Registros no validados;", *rows)
    return files | listing()


@download
def canada():
    titles = ["File generated on // Fichier créé sur, 2022-06-16", "Pollutant // Polluant:, PM10"]
    header = "Pollutant//Polluant,Method Code//Code Méthode,NAPS ID//Identifiant SNPA,City//Ville,"
    header += "Longitude//Longitude,Latitude//Latitude,Date//Date,"
    header += ",".join(f"H{h:02}//H{h:02}" for h in range(1, 25))
    rows = (
        ["PM10,170", f"0{10102 + s}", NAMES[s], *PLACES[s], day.date(), *row_of_hours(s, d, -999)]
        for s, d, day in days()
    )
    return {"PM10_2021.csv": lines(*titles, "Units // Unités, µg/m3", "", header, *rows)}


@download
def germany():
    header = (
        '"Bundesland / Messnetz";Stationscode;Stationsname;Stationsumgebung;"Art der Station";'
        'Schadstoff;"Art der Auswertung";Datum;Uhrzeit;Messwert;Einheit'
    )
    rows = (
        f'Hessen;{CODES[s]};{NAMES[s]};"vorstädtisches Gebiet";Hintergrund;"Feinstaub (PM₁₀)";'
        f'"Tagesmittel (1TMW)";{day:%d.%m.%Y};-;{DAILY[s, d]};µg/m³'
        for s, d, day in days()
    )
    return {"Luftdaten.csv": lines(header, *rows)} | listing(CODES, "Stationscode,Länge,Breite")


@download
def china():
    files = {}
    for day in DAYS:
        rows = (
            [f"{t:%Y%m%d}", t.hour, kind, *(values if kind == "PM10" else [90, 80, 70])]
            for t, values in across()
            for kind in ("AQI", "PM2.5", "PM10", "PM10_24h")
            if t.day == day.day
        )
        files[f"sites/china_sites_{day:%Y%m%d}.csv"] = lines(["date,hour,type", *CODES], *rows)
    return files | listing(CODES, "监测点编码,经度,纬度")


@download
def taiwan():
    names = ("東港", "北原", "榆園")
    rows = (
        [names[s], f"{day:%Y/%m/%d}", kind, *cells]
        for s, d, day in days()
        for kind, cells in (
            ("PM10", row_of_hours(s, d, f"{700 + 3 * s + d}{'#*x'[d]}")),
            ("RAINFALL", ["NR"] * 24),
        )
    )
    text = lines(["測站,日期,測項", *(f"{h:02}" for h in range(24))], *rows)
    return {"2021.csv": text.encode("cp950")} | listing(names)


@download
def netherlands():
    header = ["Component;Bep.periode;Eenheid; Begindatumtijd;Einddatumtijd", *CODES]
    titles = [[";;;;Stationsnaam", *NAMES], [";;;;Stationsgebied", *["stad"] * 3]]
    rows = ([f"PM10;uur;µg/m³;{t:%Y%m%d %R};{t + HOUR:%Y%m%d %R}", *v] for t, v in across())
    return {"2021_PM10.csv": lines(*titles, header, *rows, mark=";")} | listing(CODES)


@download
def hong_kong():
    titles = ["Remarks:", "1. All Pollutant unit in ug/m3", "2. N.A. = data not available"]
    rows = ([t.date(), t.hour + 1, NAMES[s].upper(), 40, v or "N.A.", 9] for s, t, v in hours())
    return {"hourly.csv": lines(*titles, "DATE,HOUR,STATION,NO2,RSP,FSP", *rows)} | listing()


@download
def switzerland():
    files = {}
    for s in range(3):
        titles = [f"Station: {NAMES[s]}", "Tagesmittelwerte, O3: Maximum", "Quelle: Messnetz"]
        rows = (f"{day:%d.%m.%Y};61.5;{DAILY[s, d]};3.3" for d, day in enumerate(DAYS))
        header = "Datum/Zeit;O3 [ug/m3];PM10 [ug/m3];PM2.5 [ug/m3]"
        files[f"nabel/download ({s}).csv"] = lines(*titles, header, *rows)
    return files | listing()


@download
def india():
    files = {}
    for s in range(3):
        titles = ["Report Name,Raw Data", f'Station,"{NAMES[s]}, Pune - MPCB"', ","]
        titles += ["Prescribed Standards,,0-60,0-100", "Exceeding Standards,,NA,NA", "Remarks,"]
        rows = ([f"{t:%d-%m-%Y %R},{t + HOUR:%d-%m-%Y %R}", 11, v] for _, t, v in hours([s]))
        files[f"cpcb/site_{s}.csv"] = lines(*titles, "From Date,To Date,PM2.5,PM10", *rows)
    return files | listing([f'"{name}, Pune - MPCB"' for name in NAMES])


@download
def a_sheet_for_each_station():
    sheets = {"Notes": [["Provisional figures"]]}
    for s in range(3):
        rows = [[day, value] for day, value in zip(DAYS, DAILY[s], strict=True)]
        summary = [["Minimum", min(DAILY[s])], ["MinDate", DAYS[0]], ["Data[%]", 100]]
        sheets[NAMES[s]] = [["Fecha", "PM10"], [None, "µg/m3"], *rows, *summary]
    return {"stations by sheet.xlsx": workbook(sheets)} | listing()


@download
def station_and_pollutant_in_each_name():
    names = [f"{n.upper()} {kind} 1h average [µg/m³]" for kind in ("PM10", "PM2.5") for n in NAMES]
    rows = ([f"{t:%d/%m/%Y},{t.hour + 1:02}:00", *values, 4, 5, 6] for t, values in across())
    return {"report.csv": lines("Hourly averages", ["Date,Time", *names], *rows)} | listing()


@download
def merged_cells_in_two_rows():
    header = ["Date", *(f"{name}," for name in NAMES)], ["", *["NO2,PM10"] * 3]
    rows = ([day.date(), *(f"7,{v}" for v in DAILY[:, d])] for d, day in enumerate(DAYS))
    return {"two rows.csv": lines(*header, *rows)} | listing()


@download
def hours_above_values_and_flags():
    header = ["Station,Date", *(f"{h % 12 or 12} {'AP'[h // 12]}M," for h in range(24))]
    rows = ([CODES[s], day.date(), *row_of_hours(s, d, "700,N", "{},V")] for s, d, day in days())
    return {"pm.csv": lines(header, [",", *["value,flag"] * 24], *rows)} | listing(CODES)


@download
def a_unit_named_after_its_pollutant():
    rows = ([CODES[s], day.date(), "4,ppb", DAILY[s, d] / 1000, "mg/m3"] for s, d, day in days())
    return {"pm.csv": lines("site,date,NO2,NO2 unit,PM10,PM10 unit", *rows)} | listing(CODES)


@download
def a_code_before_each_name():
    header = [["Station", *(f"0{s}7 {name}" for s, name in enumerate(NAMES))]]
    header += [["Messkomponente", *["Feinstaub (PM10)"] * 3], ["Einheit", *["µg/m³"] * 3]]
    rows = ([f"{t + HOUR:%d.%m.%Y %R}", *values] for t, values in across())
    return {"pm.csv": lines(*header, *rows, mark=";")} | listing()


@download
def a_sheet_for_each_pollutant():
    sheets = {
        name: [["Date", *NAMES], *([day, *scale * DAILY[:, d]] for d, day in enumerate(DAYS))]
        for name, scale in (("NO2", 2), ("PM10", 1), ("PM2.5", 0.5))
    }
    return {"pm.xlsx": workbook(sheets)} | listing()


@download
def coordinates_in_titles():
    files = {}
    for s, (lon, lat) in enumerate(PLACES):
        titles = [f"# Estação: {NAMES[s]}", f"# Latitude: {lat}", f"# Longitude: {lon}"]
        rows = ([f"{d + 13} de fevereiro de 2021", comma(v)] for d, v in enumerate(DAILY[s]))
        files[f"dados/{s}.csv"] = lines(*titles, "Data;MP10", *rows, mark=";")
    return files


@download
def a_key_of_unknown_name():
    rows = ([CODES[s], day.date(), DAILY[s, d]] for s, d, day in days())
    stations = ([s + 1, "East", CODES[s], *PLACES[s]] for s in range(3))
    return {
        "pm.csv": lines("punkt,date,pm10", *rows),
        "stations.csv": lines("row,sector,ref,LONG_X_4326,LAT_Y_4326", *stations),
    }


@download
def days_that_start_the_evening_before():
    rows = ([CODES[s], day - HOUR, day + 23 * HOUR, DAILY[s, d]] for s, d, day in days())
    return {"pm.csv": lines("site,start,end,pm10", *rows)} | listing(CODES)


@download
def times_of_start_and_end():
    rows = ([CODES[s], f"{t:%F,%R},{t + HOUR:%R}", v or ""] for s, t, v in hours())
    return {"pm.csv": lines("site,date,start time,end time,pm10", *rows)} | listing(CODES)


def save(files, folder):
    """Write the files, and return the settings that name them."""
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    stations = next((folder / name for name in files if name.startswith("stations.")), None)
    return {"readings": folder / next(iter(files)).split("/")[0], "stations": stations}
