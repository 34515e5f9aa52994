"""What a column's name says: its role or quantile level, its unit, and whether it is UTC."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from stream_app.files.units import UNITS, Unit, unit_named

# Each role's names without punctuation, the most telling first.
_NAMES = {
    "site_id": "siteid site siteids plantid plant assetid asset unitid duid resourceid resource "
    "farmid farm stationid station id sitename plantname resourcename name",
    "issued_at": "issuedat issuetime issued issuedatetime issuedtime issuedate runtime rundatetime "
    "inittime referencetime reftime basetime forecastcreated createdat publishtime publishedat "
    "posteddatetime",
    "start": "start starttime intervalstart periodstart startdatetime intervalbeginning "
    "datetimebeginning validtime validdatetime targettime deliverystart forecasttime timestamp "
    "datetime time",
    "end": "end endtime intervalend intervalending periodend periodending enddatetime "
    "datetimeending deliveryend timeending",
    "date": "date deliverydate operatingday operatingdate operday oprdt marketday day",
    "hour_ending": "hourending he hourend oprhr",
    "hour_beginning": "hourbeginning hb hourstarting",
    "hour": "hour deliveryhour",
    "repeated": "repeatedhourflag repeatedhour repeathourflag dstflag dst fold",
    "summer": "isdst",
    "minutes": "minutes intervalminutes durationminutes period resolution resolutioncode duration",
    "level": "level quantile quantilelevel percentile q probability forecasttype",
    "exceeded": "poe exceedance probabilityofexceedance",
    "power": "power actual actuals actualpower measured metered generation output production "
    "forecast forecastvalue value energy",
    "point": "point pointforecast",
    "member": "member ensemblemember memberid membernumber realization realisation scenario",
    "available_at": "availableat availabletime receivedat deliveredat publishedat publishtime",
    "availability": "availability",
    "unit": "unit units uom",
    "reported_at": "reportedat reported reporttime receivedat availableat publishedat publishtime",
    "revision": "revision rev",
    "flag": "flag qualityflag",
    "capacity": "capacity accapacity installedcapacity nameplatecapacity nameplate ratedpower "
    "ratedcapacity cap",
    "technology": "technology tech fuel fueltype",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
    "zone": "zone region",
    "provider": "provider vendor",
    "effective_from": "effectivefrom validfrom",
    "effective_until": "effectiveuntil effectiveto validuntil validto",
}
ROLES = {role: names.split() for role, names in _NAMES.items()}
_KNOWN = {name for names in ROLES.values() for name in names}
_ENDINGS = sorted([*UNITS, "utc", "gmt", "local"], key=len, reverse=True)
_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_LAST_WORD = re.compile(r"(.+?)[\s_/]+(?:in[\s_])?([a-z.%]+)", re.IGNORECASE)
_LEVEL = re.compile(
    r"(?:(?:[a-z]+[\s_.-]+)*?(?P<mark>poe|quantile|percentile|perc|pct|q|p)[\s_.=-]*?)?"
    r"(?P<number>\d+(?:[.,_]\d+)?(?:e[+-]?\d\d?)?|\.\d+)\s*"
    r"(?P<percent>%|(?:st|nd|rd|th)(?:[\s_]percentile)?)?"
    r"(?:[\s_]*(?P<poe>poe|exceedance))?(?:[\s_](?:power|forecast|value))?"
)


class Heading(NamedTuple):
    position: int
    text: str
    bare: str  # the text without its unit or zone
    key: str
    unit: Unit | None
    utc: bool
    remark: str  # what its brackets say that is none of these


class Level(NamedTuple):
    share: float
    exceeded: bool  # the name itself says that this is a probability of exceedance


def key_of(name: object) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)).lower())


@lru_cache(maxsize=4096)
def heading(position: int, text: str) -> Heading:
    text = unicodedata.normalize("NFC", text).strip().strip("\ufeff")
    bare, marks = text, list[str]()
    while (match := _BRACKETS.search(bare)) and match.start():
        bare, marks = bare[: match.start()], [*marks, *re.split("[,;]", match[1])]
    if (match := _LAST_WORD.fullmatch(bare)) and key_of(bare) not in _KNOWN:
        is_level = match[2] in ("%", "pct", "percent") and match[1][-1].isdigit()
        if (unit_named(match[2]) or match[2].lower() in _ENDINGS) and not is_level:
            bare, marks = match[1], [*marks, match[2]]
    key = key_of(bare)
    if key not in _KNOWN:
        for ending in _ENDINGS:
            stem = key.removesuffix(ending)
            if stem != key and (stem in _KNOWN or (not stem and len(key) > 1 and key in UNITS)):
                key, marks = stem or "power", [*marks, ending]
                break
        if key.startswith("utc") and key[3:] in _KNOWN:
            key, marks = key[3:], [*marks, "utc"]
    unit = next(filter(None, map(unit_named, marks)), None)
    utc = any(mark.strip().lower() in ("utc", "gmt", "z") for mark in marks)
    if any(re.search(r"\bend(ing)?\b", mark.lower()) for mark in marks):
        key = "end" if key in ROLES["start"] else "hourending" if key in ROLES["hour"] else key
    rest = [m.strip() for m in marks if not unit_named(m) and m.strip().lower() not in _ENDINGS]
    return Heading(position, text, bare, key, unit, utc, ", ".join(rest))


def is_known(text: str) -> bool:
    """Whether this reads as the name of a column rather than as a cell."""
    name = heading(0, text)
    match = _LEVEL.fullmatch(name.bare.lower())
    return name.key in _KNOWN or bool(match and match["mark"])


def candidates(headings: Collection[Heading], role: str) -> list[Heading]:
    """The columns with the most telling name for the role. More than one is a clash."""
    for name in ROLES[role]:
        if found := [column for column in headings if column.key == name]:
            return [column for column in found if column.utc] or found
    return []


def levels_of(names: Sequence[str], bare_too: bool = False) -> list[Level | None]:
    """The level that each name stands for, if any.

    `q0.5` is the median beside `q0.9`, and half a percent beside `q50`, so names are read together.
    A bare whole number is a level only where no name is marked as one, or with `bare_too`.
    """
    names = [unicodedata.normalize("NFKC", name).strip().lower() for name in names]
    matches = [_LEVEL.fullmatch("p50" if key_of(name) == "median" else name) for name in names]
    numbers = [float(re.sub("[,_]", ".", m["number"])) if m else 0.0 for m in matches]
    marked = any(m and (m["mark"] or m["percent"]) for m in map(_LEVEL.fullmatch, names))
    levels: list[Level | None] = []
    for match, number in zip(matches, numbers, strict=True):
        if not match or (
            marked and not (match["mark"] or match["percent"] or bare_too) and number >= 1
        ):
            levels.append(None)
            continue
        alike = [
            n
            for m, n in zip(matches, numbers, strict=True)
            if m and m["mark"] == match["mark"] and not m["percent"]
        ]
        scale = 100
        if not match["percent"] and 2 * sum(0 < n < 1 for n in alike) > len(alike):
            scale = 1
        elif re.fullmatch(r"\d{3}", match["number"]) and any(100 < n < 1000 for n in alike):
            scale = 1000  # q025 beside q975
        exceeded = match["mark"] == "poe" or bool(match["poe"])
        share = round(1 - number / scale if exceeded else number / scale, 6)
        levels.append(Level(share, exceeded) if 0 <= share <= 1 else None)
    return levels


def level_name(level: float) -> str:
    """`q05`, `q50`, `q2.5`."""
    return f"q{round(100 * level, 4):02g}"
