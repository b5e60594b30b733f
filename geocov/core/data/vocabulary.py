"""The words and codes that station files use. Words compare without case, accents, spaces or punctuation."""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=16384)
def words(name: str) -> tuple[str, ...]:
    """The words and numbers of a name, in lower case and without accents."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("º", "°"))
    bare = "".join(one for one in unicodedata.normalize("NFKD", spaced) if unicodedata.category(one)[0] != "M")
    return tuple(re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFC", bare).casefold()))


def _set(text: str) -> frozenset[str]:
    return frozenset("".join(words(word)) for word in text.split())


# Places
LONGITUDE = _set(
    "lon long longitude lng lons longitudes longitud longitudine länge laenge geolaenge geolänge längengrad "
    "laengengrad lengte lengtegraad lengdegrad længdegrad pituusaste długość "
    "délka dĺžka hosszúság boylam bujur kinhđộ долгота "
    "довгота μήκος 经度 經度 経度 东经 東経 경도 ลองจิจูด देशांतर خطالطول طول "
    "西经 西經 西経 서경 동경 oosterlengte westerlengte"
)
LATITUDE = _set(
    "lat latitude lats latitudes latitud latitudine breite geobreite breitengrad breedte breedtegraad breddegrad "
    "leveysaste szerokość šířka szélesség enlem lintang vĩđộ широта πλάτος 纬度 緯度 北纬 北緯 위도 ละติจูด अक्षांश "
    "خطالعرض عرض 南纬 南緯 남위 북위 noorderbreedte zuiderbreedte"
)
#: These also mean a length or a width, so they count only as a whole name, or beside a word such as "geographic".
AMBIGUOUS_AXES = _set("lengte breedte długość szerokość délka dĺžka šířka hosszúság szélesség μήκος πλάτος طول عرض")
EASTING = _set("x easting eastings east utme rechtswert ostwert este leste lambx")
NORTHING = _set("y northing northings north utmn hochwert nordwert norte lamby")
GEOMETRY = _set("geometry geom wkt thegeom wktgeom")
#: One cell with both, the latitude first.
POSITION = _set("latlon latlong latlng latitudelongitude coordinates coordonnées coordenadas koordinaten geopoint")
COORDINATE_QUALIFIERS = _set(
    "coord coords coordinate coordinates coordenada point pos position location loc station stn site gps geo geog "
    "geogr geographic geographische geograficzna zeměpisná földrajzi γεωγραφικό utm m km ft d dd dms dec decimal deg "
    "degree degrees grad grados graus gradi degrés 度 도 wgs nad etrs 84 83 89"
)
COMPASS = _set("n s e w north south east west")
_HEMISPHERE_NAMES = {
    "n": "n north northern norte nord nördlich nördliche noord norr kuzey utara lu nb северная сш",
    "s": "s south southern sur sul sud südlich südliche zuid syd sør güney selatan ls zb южная юш "
    "南纬 南緯 남위 zuiderbreedte",
    "e": "e east eastern este leste est ost østlig östlich östliche oost øst doğu timur bt ol восточная вд",
    "w": "w west western oeste oest ouest ovest westlich westliche väst vest batı barat bb wl западная зд "
    "西经 西經 西経 서경 westerlengte",
    "o": "o",
}
#: The letter of each word for a hemisphere. O is east in some languages, and west in others.
HEMISPHERES = {word: side for side, spellings in _HEMISPHERE_NAMES.items() for word in _set(spellings)}
#: The words for longitude that tell the language, and so what O stands for.
MEANING_OF_O = {
    **dict.fromkeys(_set("länge laenge geolaenge geolänge längengrad laengengrad lengte lengtegraad"), "e"),
    **dict.fromkeys(_set("longitud longitudine"), "w"),
}
MINUTES = _set("min mins minute minutes minuten minutos minuti мин 分 분")
SECONDS = _set("sec secs second seconds sek sekunden seg segundos secondes secondi сек 秒 초")
ELEVATION = _set(
    "elevation elev elv altitude alt alti altitud altura altitudine quota cota height hght höhe hoehe stationshöhe "
    "stationshoehe hoogte höjd høyde korkeus wysokość rakım elevasi "
    "высота 海拔 海拔高度 高程 標高 海面上の高さ 고도 해발고도 "
    "노장해발고도"
)

# Stations
STATION = _set(
    "station stations stn sta stat site gauge gage estación estação stazione poste posto postos stacja stacji stanice "
    "stasjon asema istasyon stasiun trạm станция станции wmo omm 站 台站 站点 測站 観測所 地点 지점 관측소"
)
IDENTIFIER = _set(
    "id ids code cod codigo codice kod no nr num numer numero number nummer abbr identifier identifiant index indeks "
    "kennung индекс код номер 号 编号 番号 번호 코드"
)
NAME = _set("name nombre nom nome naam namn navn nazwa nimi adı nama название имя 名 名称 명")
STATION_QUALIFIERS = _set("observation weather met monitoring rain de da di la")
#: Whole names that are not a word for station beside one for id.
STATION_IDS = _set("climateid climateidentifier klimatnummer indicativo synopid fmisid sourceid 区站号")
BARE_IDS = _set("id code codigo codice stid sid icao")
BARE_NAMES = NAME | _set("location label nomusuel")

# Time
DATE = _set(
    "date dates datetime datum fecha dato päivämäärä dátum tarih "
    "tanggal ngày дата ημερομηνία 日期 日付 年月日 年月日時 "
    "年月 일시 날짜 일자 तारीख दिनांक วันที่ تاريخ تاریخ yearmonth yearmonthday representativtdygn representativmånad"
)
#: These name a date only if the column holds dates.
MAYBE_DATE = _set("data datahora valid dt obs observed day jour dia tag dag dygn giorno")
DATE_PATTERN = re.compile(r"(yyyy|aaaa|jjjj)mm(dd|jj|tt|gg)?(hh(mm|mn|mi)?)?")
STEP = _set(
    "time timestamp timestep zeit zeitstempel uhrzeit tid tijd heure czas "
    "waktu время 时间 時間 時刻 시간 step period season "
    "week wateryear"
)
#: Coarsest first.
DATE_PARTS = {
    "year": _set(
        "year years yr yyyy aaaa jjjj jahr ano anos anio année anno jaar år vuosi rok év yıl tahun год 年 年份 년 연도"
    ),
    "month": _set(
        "month months mon mo monat mes meses mois mese maand "
        "månad måned kuukausi miesiąc měsíc ay bulan месяц 月 月份 월"
    ),
    "day": _set("day dy da tag dia jour giorno dag päivä dzień den gün hari день 日 일"),
    "doy": _set("doy dayofyear yday jday julianday"),
    "hour": _set("hour hr hh stunde hora heure ora uur timme godzina saat jam час 时 時 시"),
    "minute": _set("minute minuto minuut minuta минута 分 분"),
}
#: Short names that mean a part of the date only just after the part before.
FOLLOWING_PARTS = {
    "year": ("month", _set("mm m mn kk")),
    "month": ("day", _set("dd d dt date jj tt gg pv")),
    "day": ("hour", _set("h")),
    "hour": ("minute", _set("mi min mn mm minutes")),
}
TIME_ZONES = _set("utc gmt lst local z")
#: When a row was typed in or changed, rather than measured.
BOOKKEEPING = _set("entry entered created creation updated update modified edited uploaded received inserted published")
FROM = _set(
    "from start begin first since opened von beginn début ouverture desde inicio alta dal inizio fr från van 시작일"
)
UNTIL = _set("to until end last stop closed bis ende fin fermeture hasta fim baja al fine t till tot 종료일")
_MONTH_NAMES = (
    "jan january januar janvier janv enero ene janeiro gennaio gen januari январь янв",
    "feb february februar fevrier fevr fev febrero fevereiro febbraio februari февраль фев",
    "mar march marz mrz mars marzo marco maart mrt maret март мар",
    "apr april avril avr abril abr aprile апрель апр",
    "may mai mayo maio maggio mag mei maj май",
    "jun june juni juin junio junho giugno giu июнь июн",
    "jul july juli juillet juil julio julho luglio lug июль июл",
    "aug august aout agosto ago augustus augusti agustus август авг",
    "sep sept september septembre septiembre setembro settembre set сентябрь сен",
    "oct october oktober okt octobre octubre outubro out ottobre ott октябрь окт",
    "nov november novembre noviembre novembro ноябрь ноя",
    "dec december dezember dez decembre diciembre dic dezembro dicembre desember декабрь дек",
)
MONTHS = {name: number for number, spellings in enumerate(_MONTH_NAMES, 1) for name in _set(spellings)}
SEASON_NAMES = ("DJF", "MAM", "JJA", "SON")
SEASONS = {"winter": 1, "djf": 1, "spring": 2, "mam": 2, "summer": 3, "jja": 3, "autumn": 4, "fall": 4, "son": 4}

# Values
#: A column that says which quantity each row holds, and the column of the numbers beside it.
ELEMENT = _set(
    "element elements elem elementid elemento variable variablename var parameter parametername parametercode param "
    "parámetro paramètre datatype pollutant grandezza messgröße 要素"
)
VALUE = _set("value values datavalue val wert valor valeur valore waarde värde verdi result measurement значение 值 値")
#: A word of the name of a column that says how good the values beside it are.
FLAG = _set(
    "flag flags flg qflag mflag q qa qc qn quality qual qualité qualidade qualità qualität calidad kvalitet kwaliteit "
    "status state statut stato estado attributes attribute indicator ind qualifier validity valid symbol признак"
)
#: Any letter here says that the value failed a check.
FAILED_CHECK = _set("qflag")
#: Of a flag that follows its value after a comma, as in +0117,5.
BAD_FLAGS = frozenset("2367")
MISSING_TEXTS = _set("mq sd nulo nodato sindato sindatos nv kw ka brak 欠測 缺测")
TRACE_TEXTS = frozenset(("t", "tr", "tr.", "trace", "traces", "ip", "spur", "ttu", "微量"))
#: Numbers for a trace, which count as one where they lie outside the range of an amount.
TRACE_CODES = (-0.1, 32700.0, 999990.0)
MISSING_CODES = (
    *(-9, -9.9, -9.99, -888, -7777, -8888, -9998, -32766, -32767, -32768, -(2**31)),
    *(888, 8888, 32744, 32766, 32767, 65535, 999998, 2**31),
)
#: The size of a unit of each element in tables that have all of `FLAGGED_ELEMENTS`' columns.
STORED_UNITS = {
    **dict.fromkeys(("PRCP", "EVAP", "MDEV", "MDPR", "THIC", "WESD", "WESF"), (0.1, "mm")),
    **dict.fromkeys(("TMAX", "TMIN", "TAVG", "TAXN", "TOBS", "MDTN", "MDTX", "MNPN", "MXPN"), (0.1, "degC")),
    **dict.fromkeys(("ADPT", "AWBT"), (0.1, "degC")),
    # The soil's extremes, by ground cover and depth.
    **{f"S{end}{cover}{depth}": (0.1, "degC") for end in "NX" for cover in range(9) for depth in range(1, 8)},
    **dict.fromkeys(("SNOW", "SNWD"), (1.0, "mm")),
    **dict.fromkeys(("AWND", *(f"WSF{kind}" for kind in "125GIM")), (0.1, "m/s")),
    **dict.fromkeys(("ASLP", "ASTP"), (0.1, "hPa")),
}
SEVERAL_DAY_TOTALS = {"PRCP": "MDPR", "SNOW": "MDSF", "EVAP": "MDEV"}
FLAGGED_ELEMENTS = _set("element qflag")

_DAYS = [
    field for day in range(31) for field in ((f"day{day + 1}", 21 + 8 * day, 5), (f"qflag{day + 1}", 27 + 8 * day, 1))
]
#: Files without names: what each line looks like, and the name, start and width of each field. Or names, for CSV.
LAYOUTS = (
    (
        re.compile(r"\w[\w-]{10}\d{4}(0[1-9]|1[0-2])[A-Z][\w*]{3}([ \d-]{4}\d.{3}){30}[ \d-]{4}\d.{0,3}"),
        (("station", 0, 11), ("year", 11, 4), ("month", 15, 2), ("element", 17, 4), *_DAYS),
    ),
    (
        re.compile(r"\w[\w-]{10} [ \d-]{3}\.\d{4} [ \d-]{4}\.\d{4} [ \d-]{4}\.\d( .*)?"),
        (("station", 0, 11), ("latitude", 12, 8), ("longitude", 21, 9), ("elevation", 31, 6), ("name", 38, 33)),
    ),
    (
        re.compile(r"\w[\w-]{10},\d{8},[A-Z][\w*]{3},-?\d+,.?,.?,.?,\d{0,4}"),
        ("station", "date", "element", "value", "mflag", "qflag", "sflag", "observed at"),
    ),
)
