"""The words that logs use for their columns, events and units."""

import re
import unicodedata

NAME_JOINT = " / "  # between the parts of a unit's name
_LAST_BRACKET = r"\s*[(\[][^()\[\]]*[)\]]$"


def folded(text: str) -> str:
    """Text without its case or stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def letters(text: str) -> str:
    """An event value without its case, accents or punctuation."""
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", folded(text[:200])))
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFC", unaccented))


def word(text: str) -> str:
    """A header without its case, its punctuation, or a unit in brackets."""
    return letters(re.sub(_LAST_BRACKET, "", folded(text[:200])))


def stem(header: str) -> str:
    """A header without the number or letter that tells it from its neighbours. It may be empty."""
    plain = re.sub(_LAST_BRACKET, "", header[:200])
    return letters(re.sub(r"\d+(st|nd|rd|th)?|[ _-][A-Z]$|^[A-Z]$(?<![TF])", "", plain))


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def _names_of(things: str) -> tuple[str, ...]:
    endings = ("", "id", "no", "number", "name")
    return tuple(thing + ending for thing in things.split() for ending in endings)


GAP_HEADERS = _words(
    "tbf timebetweenfailures timesbetweenfailures hoursbetweenfailures daysbetweenfailures "
    "interarrival interarrivaltime interarrivaltimes interfailuretime timesincelastfailure gap "
    "gaps failureinterval failureintervallength"
)
DATE_HEADERS = _words("date datetime timestamp eventdate failuredate datum fecha")
PERIOD_HEADERS = _words("period interval day week month quarter year")
# These say that each row is the whole life of a unit.
LIFE_HEADERS = _words(
    "life lifetime lifetimes ttf timetofailure timestofailure cyclestofailure hourstofailure"
)
# What a maintenance system says of a work order, which tells nothing of the equipment.
ORDER_STATES = _words(
    "open closed close complete completed comp done approved released inprogress finished teco "
    "appr wappr inprg clsd"
)
_THINGS = _names_of("system asset equipment machine unit vehicle engine device item serial tag")
# Each role has its usual headers, in tiers. Two columns in the best tier found are ambiguous.
HEADERS = {
    "system": (
        ("system",),
        tuple(name for name in _THINGS if name != "unit"),
        _words("unit id anlage maschine equipo equipement maquina"),
        _names_of("sys subject patient specimen"),
    ),
    "time": (
        ("time",),
        _words(
            "operatinghours operatingtime runninghours runhours runtime hours cumulativetime "
            "cumulativehours failuretime failuretimes eventtime timetoevent times days cycles "
            "mileage miles km odometer zeit betriebsstunden temps tiempo"
        )
        + DATE_HEADERS,
        _words("futime survivaltime followuptime"),
        ("age", "t", *GAP_HEADERS),
        LIFE_HEADERS
        + _words(
            "duration stateendtime timefailed stunden laufzeit lebensdauer heures duree horas "
            "kilocycles kcycles kilometers kilometres distance minutes seconds weeks months years "
            "removaldate removed failedon dateoffailure datefailed"
        ),
        PERIOD_HEADERS,
        _words("failureage failurehours")
        + tuple(f"{clock}atfailure" for clock in _words("age hours mileage cycles time")),
    ),
    "event": (
        ("event",),
        _words("eventtype eventkind events ereignis evento"),
        _words("type status state kind"),
        _words("statefors fs delta observed dead died death fustat zustand etat statut estado"),
    ),
    "start": (
        _words("start from begin tstart starttime startage time1 t0 agestart"),
        _words("entry enter entryage entrytime ageatentry truncation lefttruncation tl"),
    ),
    "stop": (
        _words("stop to end tstop stoptime endtime endage time2 exit exitage ageatexit ageend"),
    ),
    "count": (
        _words("count counts failures"),
        _words("n qty quantity freq frequency numberinstate numberofunits units nunits weight"),
        _words("fc faults numberoffailures nfailures failurecount defects"),
        _words(
            "breakdowns numberofbreakdowns nooffailures numfailures fails incidents repairs "
            "numberofrepairs stoppages trips outages claims ausfalle pannes fallos"
        ),
    ),
    "total": (
        _words("cfc cumulativefailures cumfailures cumulativecount cumulativefaults totalfailures"),
    ),
    "lower": (_words("lower lowerbound left xl lastinspected lastinspection lastgood"),),
    "upper": (_words("upper upperbound right xr"),),
    "install": (
        _words(
            "install installed installdate installationdate dateinstalled installedon commissioned "
            "commissioningdate commissiondate inservice inservicedate installyear yearinstalled"
        ),
    ),
    "exit": (
        _words(
            "observeduntil watcheduntil endofobservation endoftest observationend censoringtime "
            "censoringage suspensiontime suspensionage currentage currenthours currentmileage "
            "currentcycles"
        ),
    ),
    "retire": (
        _words(
            "retired retirementdate retiredate dateretired retiredon scrapped scrapdate "
            "datescrapped decommissioned decommissiondate decommissioningdate disposaldate"
        ),
    ),
    "mode": (_words("mode failuremode"),),
    "repair": (_words("repair repairtype"),),
    "pm_type": (("pmtype",),),
}
# These mark a header row. The rest are too often something else.
KNOWN_HEADERS = frozenset(
    name for tiers in HEADERS.values() for tier in tiers[:3] for name in tier if len(name) > 2
)
FAILURE_COUNTS = ("failures", *HEADERS["count"][2], *HEADERS["count"][3])
SURPYVAL_COLUMNS = {"x": "time", "i": "system", "c": "event", "n": "count", "tl": "start"}
# Headers that say that a column describes a unit or a repair, whatever its values look like.
COVARIATE_HEADERS = re.compile(
    r"[uvwxyz]\d*|.*(load|cost|price|shift|treat|group|batch|site|plant|crew|temp|effort|stress"
    r"|size|sex|speed|mode|subset).*"
)
EVENT_WORDS = {
    "failure": _words(
        "failure failures fail failed f breakdown fault repair cm corrective correctivemaintenance "
        "ausfall panne fallo ausgefallen defaillance defaillant falla averia unscheduled unplanned "
        "em emergency"
    ),
    "pm": _words(
        "pm preventive preventative preventivemaintenance preventativemaintenance service wartung"
    ),
    "replace": _words("replace replaced replacement plannedreplacement renewal"),
    "install": _words("install installed installation commissioned commissioning inservice"),
    "start": _words("start begin entry startofobservation observationstart"),
    "end": _words(
        "end e stop suspension suspended censored censor censoring ende fin endofobservation "
        "observationend rightcensored running survived unfailed stillrunning survivor runout "
        "nofailure didnotfail zensiert censure suspendu censurado"
    ),
    "retire": _words("retire retired retirement scrapped decommissioned"),
    "found": _words("leftcensored"),
    "split": _words("split"),
}
INFINITIES = ["inf", "+inf", "infinity", "∞"]
SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86400,
    "week": 604800,
    "month": 2629800,
    "year": 31557600,
}
_UNITS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour std stunden betriebsstunden heures horas",
    "days": "d day tage",
    "weeks": "wk wks week",
    "months": "mo month",
    "years": "y yr yrs year",
    "cycles": "cycle cyc",
    "kilocycles": "kcycles",
    "km": "kilometers kilometres",
    "miles": "mi mile mileage",
}
UNIT_WORDS = {short: unit for unit, others in _UNITS.items() for short in (unit, *others.split())}


def any_header(*roles: str) -> tuple[str, ...]:
    return tuple(name for role in roles for tier in HEADERS[role] for name in tier)


def without_unit(header: str) -> str:
    """The `word` of a header such as `Years Lower`, less its unit."""
    parts = [part for part in re.split(r"[\s_.]+", folded(header[:200])) if part not in UNIT_WORDS]
    return word(" ".join(parts))


def unit_in(header: str) -> str | None:
    """The unit that a header names, as in `Operating hours` or `Age (h)`."""
    bracket = re.search(r"[(\[]([^()\[\]]*)[)\]]$", header)
    if bracket and letters(bracket[1]) in UNIT_WORDS:
        return UNIT_WORDS[letters(bracket[1])]
    parts = re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header[:200])))
    return next((UNIT_WORDS[part] for part in parts if len(part) > 1 and part in UNIT_WORDS), None)
