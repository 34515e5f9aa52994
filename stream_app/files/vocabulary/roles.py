"""What a column's name says: its role, its unit and its time zone."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

from stream_app.files.vocabulary.units import UNITS, Unit, unit_named

_SITES = "site plant asset unit resource farm station park windfarm turbine generator facility "
_SITES += "project meter bmunit location series item unique"
# Each role's names without punctuation, the most telling first.
_NAMES = {
    "site_id": "siteid site siteids plantid plant assetid asset unitid duid resourceid resource "
    "farmid farm stationid station id sitename plantname resourcename name "
    + " ".join(noun + end for end in ("id", "name", "code") for noun in _SITES.split())
    + " windfarm park turbine generator facility bmunit anlage",
    "issued_at": "issuedat issuetime issued issuedatetime issuedtime issuedate runtime rundatetime "
    "inittime referencetime reftime basetime forecastcreated createdat publishtime publishedat "
    "posteddatetime forecastreferencetime forecastorigin origintime creationtime cutoff asof",
    "available_at": "availableat availabletime receivedat deliveredat publishedat publishtime",
    "start": "start starttime intervalstart periodstart startdatetime intervalbeginning "
    "datetimebeginning validtime validdatetime targettime deliverystart forecasttime timestamp "
    "datetime time ds targetdatetime dateandtime mtu from von anfang van zeitstempel uhrzeit zeit "
    "intervalstarttime periodfrom epoch epochs epochms unixtime unixtimestamp",
    "end": "end endtime intervalend intervalending periodend periodending enddatetime "
    "datetimeending deliveryend timeending enddate datumbis to bis ende tot intervalendtime",
    "date": "date deliverydate operatingday operatingdate operday oprdt marketday settlementdate "
    "tradingdate tradedate tradingday deliveryday startdate datumvon datum fecha day targetdate",
    "hour_ending": "hourending he hourend oprhr",
    "hour_beginning": "hourbeginning hb hourstarting",
    "hour": "hour deliveryhour hr stunde heure heures hora ora",
    "period": "settlementperiod tradingperiod deliveryinterval tradinginterval periodid sp ptu isp "
    "periodnumber intervalnumber quarterhour halfhour timeblock periodo position quarter interval",
    "year": "year",
    "month": "month",
    "minute": "minute",
    "lead": "lead leadtime horizon forecasthorizon forecasthour step",
    "timezone": "timezone tz tzname timezonename zeitzone utcoffset gmtoffset tzoffset offset "
    "utcoffsethours utcoffsetminutes utcoffsetseconds offsethours offsetminutes offsetseconds",
    "repeated": "repeatedhourflag repeatedhour repeathourflag dstflag dst fold",
    "summer": "isdst daylightsaving daylightsavings daylightsavingtime daylightsavingstime "
    "daylightsavingflag isdaylightsaving summertime issummertime sommerzeit dstactive",
    "minutes": "minutes intervalminutes durationminutes period resolution resolutioncode duration "
    "intervallength",
    "level": "level quantile quantilelevel percentile q probability forecasttype outputtypeid",
    "exceeded": "poe exceedance probabilityofexceedance",
    "point": "point",
    "forecast": "forecast pointforecast forecastvalue prediction predictions pred yhat mean",
    "power": "power actual actuals actualpower measured metered generation output production "
    "value energy y",
    "member": "member ensemblemember memberid membernumber realization realisation scenario sample",
    "unit": "unit units uom einheit unitofmeasure unitofmeasurement measureunit valueunit",
    "reported_at": "reportedat reported reporttime receivedat availableat publishedat publishtime",
    "revision": "revision rev",
    "flag": "flag qualityflag quality dataquality qualitycode qc qcflag valid isvalid status",
    "curtailed": "curtailed iscurtailed curtailment curtailmentflag",
    "outage": "outage isoutage outageflag",
    "capacity": "capacity accapacity installedcapacity nameplatecapacity nameplate ratedpower "
    "ratedcapacity cap capacityac registeredcapacity installedpower nominalpower nennleistung",
    "availability": "availability",
    "technology": "technology tech fuel fueltype",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
    "zone": "zone region",
    "provider": "provider vendor forecaster model",
    "effective_from": "effectivefrom validfrom startdate fromdate from",
    "effective_until": "effectiveuntil effectiveto validuntil validto validthrough enddate to",
}
ROLES = {role: names.split() for role, names in _NAMES.items()}
KNOWN = {name for names in ROLES.values() for name in names}

# Words within a name, for the columns that no role's names cover.
_WORDS = {
    "power": "power generation output production energy yield export exported leistung erzeugung "
    "einspeisung puissance potencia generacion aggregated net active ac avg average mean value p",
    "measured": "actual actuals measured metered observed observation realised realized y target",
    "forecast": "forecast forecasts forecasted fcst fc prediction predicted pred yhat expected "
    "prognose prevision",
    "unrelated": "speed windspeed ws direction temperature temp irradiance irradiation radiation "
    "ghi dni dhi poa eur usd gbp pressure humidity reactive kvar mvar voltage frequency rpm pitch",
    "aside": "min max minimum maximum std stddev deviation setpoint limit available availability "
    "potential possible theoretical dc consumption consumed import imported load demand capacity "
    "curtailed curtailment loss lost error flag status quality count price current cloud",
    "site": "wind solar pv farm park plant site wf",
    "total": "total totals totaal sum summe gesamt fleet portfolio all",
    "end": "end ending ends to until bis ende fin fim fine tot slut",
    "zone": "zone timezone tz zeitzone offset",
    "issue": "issue issued run created creation origin init published updated modified made asof",
}
_MEANINGS = {meaning: frozenset(words.split()) for meaning, words in _WORDS.items()}
_ENDINGS = sorted([*UNITS, "utc", "gmt", "local"], key=len, reverse=True)
_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_LAST_WORD = re.compile(r"(.+?)[\s_/]+(?:in[\s_])?([a-z.%]+)", re.IGNORECASE)
_INNER_UNIT = re.compile(
    r"(?i:[(\[](?:in )?([kmg]?w[hp]?|%|p\.?u\.?)[)\]]|(?<![^\W_])([kmg]wh?|wh)(?![^\W_]|/))"
    r"|(?<=[a-z])([KMG][Ww]h?)(?![a-z/])"
)
_UTC = re.compile(r"(?:(?i:(?<![a-z])(?:UTC|GMT))|UTC|Utc)(?:[+-]\d\d?(?::?\d\d)?)?(?![A-Za-z\d])")
_SHARE = re.compile(r"(?i)(?:capacity|load)[\s_-]*factor|(?<![a-z])cf(?![a-z])")
_INDEX = re.compile(r"|Unnamed: \d+|__index_level_\d+__|index")


class Heading(NamedTuple):
    position: int
    text: str
    bare: str  # the text without its unit or zone
    key: str
    unit: Unit | None
    utc: bool
    remark: str  # what its brackets say that is none of these

    def says(self, *meanings: str) -> bool:
        """Whether it has a word with one of these meanings."""
        words = words_of(f"{self.bare} {self.remark}")
        return any(not _MEANINGS[meaning].isdisjoint(words) for meaning in meanings)

    def says_only(self, *meanings: str) -> bool:
        return all(any(w in _MEANINGS[m] for m in meanings) for w in words_of(self.bare))


def key_of(name: object) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", str(name)).lower())


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_unnamed(name: str) -> bool:
    return bool(_INDEX.fullmatch(name.strip()))


@lru_cache(maxsize=4096)
def heading(position: int, text: str) -> Heading:
    text = unicodedata.normalize("NFC", text).strip().strip("\ufeff")
    bare, marks = text, list[str]()
    while (match := _BRACKETS.search(bare)) and (match.start() or unit_named(match[1])):
        bare, marks = bare[: match.start()], [*marks, *re.split("[,;]", match[1])]
    if (match := _UTC.search(bare)) and key_of(bare) not in KNOWN:
        bare, marks = _UTC.sub("", bare).strip(" _,/") or "time", [*marks, match[0].upper()]
    if (match := _LAST_WORD.fullmatch(bare)) and key_of(bare) not in KNOWN:
        is_level = match[2] in ("%", "pct", "percent") and match[1][-1].isdigit()
        if (unit_named(match[2]) or match[2].lower() in _ENDINGS) and not is_level:
            bare, marks = match[1], [*marks, match[2]]
    if not any(map(unit_named, marks)) and (inner := list(_INNER_UNIT.finditer(bare))):
        match = inner[-1]
        marks.append(match[match.lastindex or 0])
        bare = (bare[: match.start()].rstrip(" _") + bare[match.end() :]).strip(" _")
    if _SHARE.search(bare):
        bare, marks = _SHARE.sub("", bare).strip(" _"), [*marks, "pu"]
    key = key_of(bare) or "power" * any(map(unit_named, marks))
    if key not in KNOWN:
        for ending in _ENDINGS:
            stem = key.removesuffix(ending)
            if stem != key and (stem in KNOWN or (not stem and len(key) > 1 and key in UNITS)):
                key, marks = stem or "power", [*marks, ending]
                break
        for start in ("utc", "local"):
            if key.startswith(start) and key.removeprefix(start) in KNOWN:
                key, marks = key.removeprefix(start), [*marks, start]
        if (stem := re.sub(r"(?:h|hours|min|minutes)$", "", key)) in ROLES["lead"]:
            key = stem
    unit = next(filter(None, map(unit_named, marks)), None)
    utc = any(mark.strip().lower() in ("utc", "gmt", "z") for mark in marks)
    if any(re.search(r"\bend(ing)?\b", mark.lower()) for mark in marks):
        key = "end" if key in ROLES["start"] else "hourending" if key in ROLES["hour"] else key
    rest = [m.strip() for m in marks if not unit_named(m) and m.strip().lower() not in _ENDINGS]
    return Heading(position, text, bare, key, unit, utc, ", ".join(rest))


def role_named(text: str, roles: Iterable[str]) -> str | None:
    return next((role for role in roles if heading(0, text).key in ROLES[role]), None)


def candidates(headings: Collection[Heading], role: str) -> list[Heading]:
    """The columns with the most telling name for the role. More than one is a clash."""
    keys = {column.key for column in headings}
    name = next((name for name in ROLES[role] if name in keys), None)
    found = [column for column in headings if column.key == name]
    return [column for column in found if column.utc] or found
