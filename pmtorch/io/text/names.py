"""The usual English and Italian names of columns, pollutants, weather and kinds of station."""

import re
import unicodedata
from functools import lru_cache

UNIT = (
    r"(?:[µμumn]|micro|milli|nano)g(?:ramm?[is]?)? ?(?:/|per|_)? ?"
    r"(?:n?m ?\^?-?[3³]|m⁻³|mc|metro cubo|cubic met(?:er|re))"
    r"|pp[bm]|[°º] ?[cf]?|deg(?:rees?)?(?: ?c)?|gradi|%|m/s|km/h|hpa|w/m[2²]|[mck]?m"
    r"|m ?s\.?l\.?m\.?|m ?a\.?s\.?l\.?"
)

# For each role, its names from the surest to the least sure. A file that has two names of one
# line is ambiguous.
ROLES = {
    "station": (
        "station stazione",
        "stationid idstation idstazione stationcode codicestazione codstazione codstaz "
        "stationeucode airqualitystationeoicode eoicode siteid sitecode locationid",
        "airqualitystation site sito centralina monitor postazione",
        "stationname namestation nomestazione denominazionestazione sitename localsitename",
        "idsensore sensorid idsensor sensore sensor samplingpoint",
        "id code codice",
        "name nome denominazione",
        "location localita",
    ),
    "date": (
        "date data",
        "datetime dataora dataeora timestamp datarilevamento datamisura datariferimento "
        "datelocal localdate sampledate samplingdate datetimelocal dataprelievo",
        "datetimebegin datetimestart datainizio dataorainizio start begin starttime startdate "
        "inizio datefrom datetimeutc dateutc",
        "day giorno",
    ),
    "end": ("datetimeend datafine dataorafine end endtime enddate fine dateto",),
    "time": ("time hour ora orario ore timelocal hourending",),
    "value": (
        "value valore",
        "concentration concentrazione conc reading misura measurement samplemeasurement "
        "arithmeticmean mediagiornaliera dailymean valoremedio",
    ),
    "pollutant": (
        "pollutant inquinante airpollutant pollutantname variable variabile",
        "parameter parametro descrparametro nomeparametro parametername grandezza",
        "nometiposensore tiposensore sensortype",
        "species specie",
        "idparametro",
    ),
    "flag": (
        "valid validity validita valido isvalid validityflag flagvalidita validflag",
        "flag status stato validation validazione validato validated qc qcflag qualityflag",
    ),
    "method": ("method metodo methodname samplingprocess", "instrument strumento poc"),
    "unit": ("unit units unita unitamisura unitadimisura unitofmeasurement descrunmisura um udm",),
    "statistic": ("statistic statistica operator operatore idoperatore aggregation",),
    "lon": ("lon longitude longitudine long lng sitelongitude lonwgs84",),
    "lat": ("lat latitude latitudine sitelatitude latwgs84",),
    "x": ("x", "utmx xutm utmest utme easting east est coordx xcoord stx xkm xm"),
    "y": ("y", "utmy yutm utmnord utmn northing north nord coordy ycoord sty ykm ym"),
    "altitude": ("altitude altitudine elevation quota", "alt elev altezza height altitudem"),
    "area": (
        "area tipoarea tipodiarea areatype tipozona tipodizona stationarea airqualitystationarea",
        "zona zone setting landsetting locationsetting",
    ),
    "type": (
        "type tipostazione tipodistazione tipologiastazione stationtype airqualitystationtype "
        "sitetype",
        "tipo tipologia",
    ),
    "year": ("year anno",),
    "month": ("month mese",),
}
SENSOR_NAMES = frozenset(ROLES["station"][4].split())
ROLE_NAMES = frozenset(name for lines in ROLES.values() for line in lines for name in line.split())

# Matched against `words(name)`.
POLLUTANTS = {
    "PM10": r"pm ?10",
    "PM2.5": r"pm ?2 ?5",
    "PM1": r"pm ?1",
    "NO2": r"no2|biossido di azoto|nitrogen dioxide",
    "NOx": r"nox|ossidi di azoto|nitrogen oxides",
    "NO": r"^no$|monossido di azoto|nitric oxide|nitrogen monoxide",
    "O3": r"o3|ozono|ozone",
    "SO2": r"so2|biossido di zolfo|sul(?:f|ph)ur dioxide",
    "CO": r"^co$|monossido di carbonio|carbon monoxide",
    "NH3": r"nh3|ammoniaca|ammonia",
    "benzene": r"c6h6|benzene",
}
WEATHER = {
    "wind_direction": r"wind ?dir\w*|direzione (?:del )?vento|^wd$|^dv$",
    "wind": r"wind(?:speed)?|vento|^ws$|^vv$",
    "rain": r"rain(?:fall)?|precip\w*|prec|prcp|pioggia",
    "temperature": r"temperatur[ae]|temp|t2m|^t ?(?:med|avg|mean|max|min)$",
    "humidity": r"humidity|umidit\w*|^rh$|^ur$",
    "pressure": r"pressure|pressione",
    "radiation": r"radiation|radiazione",
    "snow": r"snow|neve",
    "boundary_layer": r"boundary layer|blh|pblh?|mixing height|hmix|rimescolamento",
}
STATISTICS = {
    "max": r"t?max|maximum|massim[ao]|gust|raffica|^3$",
    "min": r"t?min|minimum|minim[ao]|^2$",
    "sum": r"sum|total[e]?|somma|cumulat[aoe]|^4$",
    "mean": r"mean|avg|average|medi[ao]|^1$",
}
# With a lone letter, or two as in UB (urban background) and FU (fondo urbano).
LEVELS = {
    "area": {
        "suburban": r"sub ?urban\w*|peri ?urban\w*|^[bfti]?s[bfti]?$",
        "urban": r"urban\w*|^[bfti]?u[bfti]?$",
        "rural": r"rural\w*|remot[aoe]|^[bfti]?r[bfti]?$|^r (?:near ?city|regional)$",
    },
    "type": {
        "background": r"background|fondo|^[usr]?[bf][usr]?$",
        "traffic": r"traffico?|roadside|kerbside|^[usr]?t[usr]?$",
        "industrial": r"industr\w*|^[usr]?i[usr]?$",
    },
}
# Numbers that describe a row and measure nothing.
BOOKKEEPING = (
    r"id|cod|code|codice|progr|index|aqi|count|verification|year|anno|month|mese|day|giorno|"
    r"weekday|uncertainty|incertezza|^column \d+$|^unnamed"
)


@lru_cache(maxsize=2**14)
def words(name: str) -> str:
    """Lower-case words without accents or punctuation: "Velocità_Vento" as "velocita vento"."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", unaccented))


def without_brackets(name: str) -> str:
    bare = re.sub(r"\(.*?\)|\[.*?\]", " ", unicodedata.normalize("NFKC", name))
    return bare if bare.strip() else name


@lru_cache(maxsize=2**14)
def key(name: str) -> str:
    """What two spellings of one column's name have in common."""
    return words(without_brackets(name)).replace(" ", "")


def split_unit(name: str) -> tuple[str, str]:
    """ "PM10 (µg/m³)" as PM10 and its unit."""
    match = re.fullmatch(rf"(.+?)\s*[(\[]\s*({UNIT})\s*[)\]]", name, re.IGNORECASE)
    return (match[1], match[2]) if match else (name, "")


def recognise(name: str, vocabulary: dict[str, str]) -> str | None:
    """The first entry of `vocabulary` whose pattern matches whole words of `name`."""
    for text in dict.fromkeys([words(without_brackets(name)), words(name)]):
        for plain, pattern in vocabulary.items():
            if re.search(rf"\b(?:{pattern})\b", text):
                return plain
    return None


def known_pollutant(label: str) -> str | None:
    # Neither lead in PM10 nor the coarse fraction is PM10.
    part = re.search(r"\b(in|nel|su|sul) pm|pm ?10 (pm ?)?2 ?5|pm ?2 ?5 (pm ?)?10", words(label))
    return None if part else recognise(label, POLLUTANTS)


def pollutant_name(label: str) -> str:
    return known_pollutant(label) or split_unit(label)[0]


def identifier(name: str) -> str:
    """`name` as a formula can hold it."""
    if name.isidentifier():
        return name
    joined = words(without_brackets(name)).replace(" ", "_")
    return joined if joined.isidentifier() else f"v_{joined}"


def weather_name(label: str) -> str:
    """The plain name of a variable: "Temperatura massima (°C)" as temperature_max."""
    kind = recognise(label, WEATHER)
    if kind is None:
        return identifier(label)
    extreme = recognise(label, STATISTICS)
    return f"{kind}_{extreme}" if extreme in ("max", "min") else kind


def is_bookkeeping(name: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return recognise(spaced, {"yes": BOOKKEEPING}) is not None
