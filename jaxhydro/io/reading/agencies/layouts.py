"""The table of agencies' layouts. The first whose sign is found, and that gives series, is used.

The layouts were checked against these sources:

- StateMod: "TSTool / Datastore Reference / StateMod", Colorado's Decision Support Systems.
- NOAA monthly and summary of the day: Parts of NOAA's readme files for the Global Summary of the
  Month, the Global Summary of the Day, and GHCN-Monthly Precipitation version 4.
- NOAA paleoclimatology: `bear2015flow.txt` (DeRose and others) and `logan2013flow.txt` (Allen and
  others).
- WaterML JSON: A saved answer in the tests of `DOI-USGS/dataretrieval-python`.
- MOPEX: `11224500.dly` in `feng-ecohydro/MOPEX`.
- SWAT: The format statements by which the model reads precipitation.
- ERA5: ECMWF's conversion table for accumulated variables.
- Water Data API, NRFA, IMGW, SILO, WISKI, ECA&D, KNMI, DWD, Bureau of Meteorology, GRDC, CDEC,
  Caravan: Headers, legends and tables of flags as public code quotes them, and not the agencies'
  own manuals.
"""

from functools import partial

from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.io.reading.agencies import rules, usgs
from jaxhydro.io.reading.agencies.rules import FAILED, PRESUMED, SEVERAL_DAYS
from jaxhydro.io.reading.agencies.series import AgencyLayout, Element, QualityFlag

_RAIN, _RAIN_IN_TENTHS = Element(PRECIPITATION, "mm"), Element(PRECIPITATION, "mm", 0.1)
_TMAX, _TMIN, _TMEAN = (Element(name, "degC") for name in ("tmax", "tmin", "tmean"))
_TENTHS = {"TX": _TMAX, "TN": _TMIN, "TG": _TMEAN}
_TENTHS = {name: element._replace(scale=0.1) for name, element in _TENTHS.items()}
_PARTS = ("year", "month", "day")
_TITLES = r"\A(?:(?! *\w*\d{4}).*\n){0,5}?"  # someone's own, above rows without a header
_DRY_BED = QualityFlag("the USGS marks as a dry bed", "zero if blank")
_USGS_FLAGS = {"{}_cd|qualifier": {r"(?i).*\b(dry|zfl|zeroflow)\b.*": _DRY_BED}}

_GHCN_STATION = r"(?P<site>[A-Z]{2}[\w-]{9})"
_GHCN = {
    "PRCP": _RAIN_IN_TENTHS,
    "TMAX": _TENTHS["TX"],
    "TMIN": _TENTHS["TN"],
    "TAVG": _TENTHS["TG"],
    "TOBS": Element(None, "degC", 0.1),
    "EVAP|WESD": Element(None, "mm", 0.1),
    "SNOW|SNWD": Element(None, "mm"),
}
_GHCN_FLAGS = {"quality": {".+": FAILED}, "measurement": {"P": PRESUMED}}
_GHCN_MONTH = _GHCN_STATION + r"(?P<year>\d{4})(?P<month>0[1-9]|1[0-2])(?P<element>[A-Z]\w{3})"
_SUMMARY = {
    "PRCP": Element(PRECIPITATION, "in", missing=(99.99,)),
    "MAX": Element("tmax", "degF"),
    "MIN": Element("tmin", "degF"),
    "TEMP": Element("tmean", "degF"),
    "DEWP": Element(None, "degF"),
    "WDSP": Element(None, "knots", missing=(999.9,)),
    "SNDP": Element(None, "in", missing=(999.9,)),
}
_UNMEASURED = {
    "H": QualityFlag("are zero though precipitation was seen (flag H)"),
    "I": QualityFlag("are zero only for want of a report (flag I)"),
}
_SUMMARY_FLAGS = {"(?=PRCP){}_ATTRIBUTES": _UNMEASURED}
_CAMELS = r"(?P<site>\d{8}) (?P<year>\d{4}) (?P<month>\d\d) (?P<day>\d\d) +(?P<flow>-?\d+\.\d\d)"
_MOPEX = {name: Element(name, "mm/day") for name in (PRECIPITATION, "pet", FLOW)}
_MOPEX |= {"tmax": _TMAX, "tmin": _TMIN}
_MOPEX_NOTE = "Took this to be a MOPEX file: precipitation, pet and flow in mm/day, tmax and tmin."
_MOPEX_ROW = r"(?P<year>\d{4})(?P<month>[ \d]\d)(?P<day>[ \d]\d)" + "".join(
    rf" (?P<{name}>[- \d]{{4}}\.\d{{4}})" for name in _MOPEX
)
_IMGW_DAY = r" *\d{9},[^,\d].*,\d{4},\d\d?,\d\d?,"
_IMGW_VALUE = r"-?\d*(?:[.,]\d+)?,[89Z]?,"  # and its status
_IMGW_FLAGS = {
    "{}_status": {
        "8": QualityFlag("were not measured (status 8)"),
        "9": QualityFlag("the IMGW marks as dry (status 9)", "zero if blank"),
        "Z": SEVERAL_DAYS,
    }
}
_NRFA_KEY = r"(?:(?:file|database|station|data(?:Type)?),.*\n|,*\n)"

# What the several layouts of one product share.
_of_usgs = partial(AgencyLayout, site="site_no", missing=(usgs.NO_DATA,), flags=_USGS_FLAGS)
_of_ghcn = partial(AgencyLayout, elements=_GHCN, missing=(-9999,), flags=_GHCN_FLAGS)
_of_summary = partial(AgencyLayout, elements=_SUMMARY, missing=(9999.9,), flags=_SUMMARY_FLAGS)

LAYOUTS = (
    AgencyLayout(
        name="flood peaks",
        sign=r"^(?!#)(?:.*,)?(peak_va|peak_since)(,|$)|^dataType,id,(amax|pot)|^\[(AM|POT) Values]|"
        r"^#ts_name,.*(year|annual|jaar|jahr)\w*?\W*max",
        in_frames=True,
        refusal="These are flood peaks, and no record of mean flows. Get the gauge's daily or "
        "monthly flows.",
    ),
    _of_usgs(
        name="USGS RDB",
        sign=r"^(?=(?:.*,)?site_no\b.*\n[\s,]*\d+[sdn],\d+[sdn]\b)",
        ragged=True,
        rule=usgs.rdb_series,
    ),
    _of_usgs(
        name="the USGS",
        sign=r"^(?!#)(?=.*\b(date|datetime|time|year_nu|dv_dt)\b).*(\d{5}_(\d{5}|Mean|Sum|cd)|"
        r"\b(parameter_code|monitoring_location_id|mean_va|dv_va|(Flow|Precip)_cd))\b",
        in_frames=True,
        rule=usgs.table_series,
    ),
    AgencyLayout(
        name="a CAMELS file",
        sign=rf"\A(?={_CAMELS} +[AMP]\S* *$)",
        row=r"(?P<site>\S+) +(?P<year>\S+) +(?P<month>\S+) +(?P<day>\S+) +(?P<flow>\S+)(?: +\D+)?",
        date=_PARTS,
        elements={FLOW: Element(FLOW, "cfs")},
        missing=(-999,),
    ),
    AgencyLayout(
        name="a MOPEX file",
        sign=rf"\A\s*?^(?={_MOPEX_ROW} *$)",
        row=_MOPEX_ROW,
        date=_PARTS,
        elements={name: element._replace(note=_MOPEX_NOTE) for name, element in _MOPEX.items()},
        missing=(-99,),
    ),
    _of_ghcn(
        name="a GHCN-Daily file",
        sign=rf"{_TITLES}(?={_GHCN_MONTH}[- \d]{{5}})",
        row=_GHCN_MONTH + r"(?P<fields>(?:(?!.{0,2}\d[- ])[- \d]{4}\d.{3}){28}.{21,})",
        rule=rules.ghcn_months,
    ),
    _of_ghcn(
        name="GHCN-Daily",
        sign=rf"{_TITLES}(?={_GHCN_STATION},[-/.\d]{{8,10}},[A-Z]\w{{3}},-?\d+,[^,]?,[^,]?(,|$))",
        names=("site", "date", "element", "value", "measurement", "quality", "source", "time"),
        ragged=True,
        rule=rules.ghcn_days,
    ),
    _of_ghcn(
        name="a GHCN-Monthly file",
        sign=rf"{_TITLES}(?={_GHCN_STATION},.*(,-?[\d.]+){{3}},\d{{6}},-?\d+,.?,.?,.?,\d+ *$)",
        row=rf"{_GHCN_STATION},.*,(?P<date>\d{{6}}), *(?P<PRCP>-?\d+),.?,(?P<quality>.?),.?, *\d+",
        elements={"PRCP": _RAIN_IN_TENTHS._replace(trace=-1)},
    ),
    _of_summary(
        name="NOAA's summary of the day",
        sign=r"^STN--- WBAN   YEARMODA.*\n",
        row=r"(?P<site>.{6}) (?P<WBAN>.{5})..(?P<date>.{8})..(?P<TEMP>.{6}).{5}(?P<DEWP>.{6}).{37}"
        r"(?P<WDSP>.{5}).{19}(?P<MAX>.{6})..(?P<MIN>.{6})..(?P<PRCP>.{5})(?P<PRCP_ATTRIBUTES>.)."
        r"(?P<SNDP>.{5}).{8}",
        rule=rules.fixed_summary,
    ),
    _of_summary(
        name="NOAA's summary of the day",
        sign=r"^(?=.*\bSTATION\b)(?=.*\bDATE\b)(?=.*\bPRCP\b)"
        r"(?=.*\bFRSHTT\b|(?=.*\bTEMP\b)(?=.*\bMAX\b).*\bMIN\b)",
        in_frames=True,
        site="STATION",
        rule=rules.weather_alone,
    ),
    AgencyLayout(
        name="NOAA's Climate Data Online",
        sign=r"^(?=.*\bSTATION\b)(?=.*\bDATE\b).*\b(PRCP|TPCP|(?-i:TMAX))\b",
        in_frames=True,
        site="STATION",
        values=r"(?!(STATION(_NAME)?|NAME|DATE|L(AT|ONG)ITUDE|ELEVATION|.*ATTRIBUTES)$)\S+",
        elements=_GHCN | {"TPCP": _RAIN_IN_TENTHS},
        missing=(-9999,),
        rule=rules.climate_data_online,
    ),
    AgencyLayout(
        name="NOAA's paleoclimatology",
        sign=r"^(age|year|yr)_?(AD|CE)[, ]+\S|"
        r"\A#(?s:.*?)Paleoclimatology(?s:.*?)^(age\w*|(year|yr)_?(AD|CE)|years?)[, ]+\S",
        delimiters="\t ",
        ragged=True,
        rule=rules.reconstructions,
    ),
    AgencyLayout(
        name="a StateMod file",
        sign=r"\A(?:#.*\n|\s*\n)*+ *\d\d?/ *\d+ +(?:- +)?\d\d?/ *\d+ *\S*? *[CWI]YR\b.*\n",
        row=r"(?P<year>\d{4})(?P<fields> .*)",
        missing=(-999,),
        rule=rules.statemod,
    ),
    AgencyLayout(
        name="daily values for SWAT",
        sign=r"\A.*\n *Lat.*\n *Lon.*\n *Elev.*\n(?=\d{4}[ \d]{3})",
        row=r"(?P<year>\d{4})(?P<day>[ \d]{3})(?P<fields>(?:[-+. \d]{5})+)",
        elements={PRECIPITATION: _RAIN, "tmax": _TMAX, "tmin": _TMIN},
        missing=(-99,),
        rule=rules.swat,
    ),
    AgencyLayout(
        name="daily values for SWAT+",
        sign=r"^ *nbyr[ ,]+tstep.*\n\s*\d+[ ,]+0[ ,].*\n",
        names=("year", "day", PRECIPITATION),
        delimiters="\t;, ",
        elements={PRECIPITATION: _RAIN},
        missing=(-99,),
        rule=rules.swat_plus,
    ),
    AgencyLayout(
        name="CDEC",
        sign=r"^.*\bSTATION_ID\W+DURATION\W+SENSOR_NUMBER\b",
        in_frames=True,
        date=("DATE.TIME",),
        missing=(-9999, -9998, -9997),
        flags={
            "VALUE": {"[AB]RT": QualityFlag("lie outside the rating table")},
            "DATA_FLAG": {
                "N": QualityFlag("CDEC marks as errors (flag N)"),
                "v": QualityFlag("CDEC marks as out of range (flag v)"),
                "A": SEVERAL_DAYS,
                "t": QualityFlag("CDEC marks as a trace", "zero if blank"),
            },
        },
        rule=rules.cdec,
    ),
    AgencyLayout(
        name="CDEC",
        sign=r"^(?:Title:.*\n[,\n]*)?\d+,P[SD]T,'.*\n",
        names=("date", "time", "value"),
        stated={
            "site": r"^Title: *(\w+)\.csv",
            "version": r"^(\d+),P[SD]T",
            "element": r"T,'(.*?)(?:\([^(]*\))?'",
            "unit": r"T,'.*\((.*)\)'",
        },
        missing=(-9999, -9998, -9997),
    ),
    AgencyLayout(
        name="ECA&D",
        # In another order it is someone's own table, whose values are raw only if they are whole.
        sign=r"^ *(STAID,)?(SOUID|STAID),DATE,\w+,Q[_ ]\w+|"
        r"^(?=.*\b(SOUID|STAID)\b)(?=.*\bDATE\b)(?=.*\bQ_\w+.*\n[-\d ,]+$)",
        stated={"STAID": r"\(STAID: *(\d+)\)"},  # a blended series has several sources
        site="STAID|SOUID",
        values=r"(?!STAID|SOUID|DATE|Q[_ ]).+",
        elements={"RR": _RAIN_IN_TENTHS, **_TENTHS},
        missing=(-9999,),
        flags={
            "Q[_ ]{}": {
                "1": QualityFlag("ECA&D marks as suspect"),
                "9": QualityFlag("ECA&D marks as missing"),
            }
        },
    ),
    AgencyLayout(
        name="the KNMI",
        sign=r"^#? *STN,YYYYMMDD,",
        site="STN",
        date=("YYYYMMDD",),
        values=r"(?!(STN|YYYYMMDD|HH?)$).+",
        elements={
            "RH|RD": _RAIN_IN_TENTHS._replace(trace=-1),
            "RHX": Element(None, "mm", 0.1, trace=-1),
            "SQ": Element(None, "hour", 0.1, trace=-1),
            "EV24": Element("pet", "mm", 0.1),
            "T|TD|T10N?": Element(None, "degC", 0.1),
            **_TENTHS,
        },
    ),
    AgencyLayout(
        name="the DWD",
        sign=r"^ *STATIONS_ID,MESS_DATUM",
        delimiters=";",
        site="STATIONS_ID",
        date=("MESS_DATUM(_BEGINN)?",),
        values=r"(?!STATIONS_ID|MESS_DATUM|QN|QUALITAETS_|STRUKTUR_VERSION|eor$).+",
        elements={
            "RSK?|R1|RWS_10|RS_0[15]|(MO|JA)_RR|NIEDERSCHLAGSHOEHE": _RAIN,
            "TXK|(MO|JA)_TX|LUFTTEMPERATUR_MAXIMUM": _TMAX,
            "TNK|(MO|JA)_TN|LUFTTEMPERATUR_MINIMUM": _TMIN,
            "TMK|(MO|JA)_TT|LUFTTEMPERATUR": _TMEAN,
        },
        missing=(-999,),
    ),
    AgencyLayout(
        name="the NRFA",
        sign=rf"^{_NRFA_KEY}{{0,50}}?dataType,units,.*\n{_NRFA_KEY}*+(?!.*\bdate\b)",
        names=("date", "value", "flag", "remark"),
        ragged=True,
        stated={
            "site": "^station,id,(.*)",
            "version": "^dataType,id,(.*)",
            "element": "^dataType,parameter,(.*)",
            "unit": "^dataType,units,(.*)",
        },
    ),
    AgencyLayout(
        name="the IMGW's flows",
        sign=rf"{_TITLES}(?={_IMGW_DAY}.*,\d\d?[ ,]*$)",
        names=("site", "name", "river", "water_year", "index", "day", "stage", FLOW, "t", "month"),
        date=_PARTS,
        elements={
            FLOW: Element(FLOW, "m3/s", missing=(99999.999,)),
            "stage": Element(None, "cm", missing=(9999,)),
            "t": Element(None, "degC", missing=(99.9,)),
        },
        rule=rules.imgw_flows,
    ),
    AgencyLayout(
        name="the IMGW's climate data",
        sign=rf"{_TITLES}(?={_IMGW_DAY}(?:{_IMGW_VALUE}){{5}}[SW]?,)",
        names=(
            *("site", "name", *_PARTS, "tmax", "tmax_status", "tmin", "tmin_status"),
            *("tmean", "tmean_status", "ground", "ground_status"),
            *(PRECIPITATION, "precipitation_status", "kind", "snow", "snow_status"),
        ),
        date=_PARTS,
        elements={PRECIPITATION: _RAIN, "tmax": _TMAX, "tmin": _TMIN, "tmean": _TMEAN},
        flags=_IMGW_FLAGS,
    ),
    AgencyLayout(
        name="the IMGW's precipitation",
        sign=rf"{_TITLES}(?={_IMGW_DAY}{_IMGW_VALUE}[SW]?,{_IMGW_VALUE * 2})",
        names=("site", "name", *_PARTS, PRECIPITATION, "precipitation_status", *["snow"] * 9),
        ragged=True,
        date=_PARTS,
        elements={PRECIPITATION: _RAIN},
        flags=_IMGW_FLAGS,
        rule=rules.imgw_rain,
    ),
    AgencyLayout(
        name="the Bureau of Meteorology",
        sign=r"^Product( code)?,(Bureau.*)?station number",
        site=".*station number",
        date=_PARTS,
        elements={
            r"IDCJAC0001|Rainfall amount.*|.*(rain|precipitation).*\((millimetres|mm)\)": _RAIN,
            r".*maximum temperature \(.*": _TMAX,
            r".*minimum temperature \(.*": _TMIN,
            r"IDCJAC\d+|.*solar exposure \(.*": Element(),
        },
        flags={
            "Period over which.*|Days (of accumulation|measured).*": {
                r"([2-9]|[1-9]\d+)(\.0)?": SEVERAL_DAYS
            }
        },
        rule=rules.bureau_climate,
    ),
    AgencyLayout(
        name="the Bureau of Meteorology",
        sign=r"^Date,.*Bureau QCode",
        stated={"site": r"\(([A-Z]{0,2}\d{6,7}[A-Z]?)\)"},
        values=r"Flow \(.*\)",
        flags={
            "Bureau QCode": {"G": QualityFlag("the Bureau filled from a model (code G)", "kept")}
        },
    ),
    AgencyLayout(
        name="SILO",
        sign=r"^YYYYMM[ ,]+TMax[ ,]+TMin[ ,]+Rain[ ,]+Evap\b",
        delimiters="\t;, ",
        date=("YYYYMM",),
        values="(?!YYYYMM).+",
        elements={"Rain": _RAIN, "TMax": _TMAX, "TMin": _TMIN, "Evap": Element(None, "mm")},
    ),
    AgencyLayout(
        name="WISKI",
        sign=r"^#Timestamp,Value",
        stated={
            "number": r"^#station[ _](?:no|number),([^,\n]*)",
            "name": r"^#station[ _](?:long )?name,(.*)",
            "version": r"^#(?:ts_name|time ?series name|ts_id),(.*)",
            "element": r"^#(?:station)?parameter[ _]?(?:type)?[ _]?(?:name)?,([^,\n]*)",
            "unit": r"\A(?:(?s:.*)^#(?:ts_unitsymbol|unit[ _]?symbol|units?),([^,\n]+)|"
            r"(?s:.*)^#(?:ts_unitname|unit name),([^,\n]*))",
        },
        site="number|name",
        date=("Timestamp",),
        flags={"Quality Code": {"210": QualityFlag("are not of release quality (code 210)")}},
    ),
    AgencyLayout(
        name="the GRDC",
        sign=r"^YYYY-MM-DD,hh:mm,(Value|Original)",
        stated={"site": r"^# *GRDC-No\.?:(.*)"},
        date=("YYYY-MM-DD",),
        elements={"flow|Value|Original|Calculated": Element(FLOW, "m3/s")},
        missing=(-999,),
        flags={"Flag": {"99": QualityFlag("the provider advises against (flag 99)")}},
        rule=rules.grdc,
    ),
)
