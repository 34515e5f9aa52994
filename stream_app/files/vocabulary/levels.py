"""Names of quantile levels: `q10`, `0.1`, `POE90`, or one end of an interval such as `lo-80`."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from stream_app.files.vocabulary.roles import KNOWN, heading, key_of

POINT = math.inf
"""The level under which a point forecast travels, so that it is the last column."""

_NUMBER = r"(?P<number>\d+(?:[.,_]\d+)?(?:e[+-]?\d\d?)?|\.\d+)\s*"
_PERCENT = r"(?P<percent>%|(?:st|nd|rd|th)(?:[\s_]percentile)?)?"
_LEVEL = re.compile(
    r"(?<![^\W_])(?:(?P<mark>poe|quantile|percentile|plevel|confidence|perc|pct|ql?|p)[\s_.=-]*?)?"
    rf"{_NUMBER}{_PERCENT}(?:[\s_]*(?P<poe>poe|exceedance))?(?![^\W_])"
)
_SIDE = re.compile(r"(?<![^\W_])(?:(lo|low|lower|lwr)|hi|high|upper|upr)(?:[\s_]?bound)?(?![a-z])")
_MEDIAN = re.compile(r"(?<![^\W_])median(?![^\W_])")


class Level(NamedTuple):
    share: float
    exceeded: bool  # the name itself says that this is a probability of exceedance
    stem: str  # the rest of the name: a site, a model or a quantity
    bound: bool  # of a central interval


def _found(name: str) -> re.Match[str] | None:
    """A bare whole number counts only where it is all that the name says."""
    name = _MEDIAN.sub("p50", unicodedata.normalize("NFKC", name).strip().lower())
    name, sided = _SIDE.subn(lambda side: " " * len(side[0]), name)
    for match in reversed(list(_LEVEL.finditer(name))):
        alone = key_of(name.replace(match[0], "")) in ("", "power", "forecast", "value")
        share = re.match(r"0?[.,]\d", match["number"])
        if match["mark"] or match["percent"] or match["poe"] or alone or sided or share:
            return match
    return None


def is_known(text: str) -> bool:
    """Whether this reads as the name of a column rather than as a cell."""
    name = heading(0, text)
    return name.key in KNOWN or bool(len(text) < 60 and (m := _found(name.bare)) and m["mark"])


def side_of(name: str) -> int:
    """-1 for the lower bound of an interval, 1 for the upper, else 0."""
    return (-1 if side[1] else 1) if (side := _SIDE.search(name.lower())) else 0


def levels_of(names: Sequence[str], bare_too: bool = False) -> list[Level | None]:
    """The level that each name stands for, if any.

    `q0.5` is the median beside `q0.9`, and half a percent beside `q50`, so names are read together.
    A bare whole number is a level only where no name is marked as one, or with `bare_too`.
    """
    found = {name: match for name in names if (match := _found(name))}
    numbers = {name: float(re.sub("[,_]", ".", m["number"])) for name, m in found.items()}
    numbered = (match for name, match in found.items() if "median" not in name.lower())
    marked = any(match["mark"] or match["percent"] for match in numbered)
    sides = {(numbers[name], side_of(name)) for name in found}
    alike = defaultdict[str, list[float]](list)
    for name, match in found.items():
        alike[match["mark"]] += [numbers[name]] * (not match["percent"])
    levels = {}
    for name, match in found.items():
        number, side, others = numbers[name], side_of(name), alike[match["mark"]]
        if marked and not (match["mark"] or match["percent"] or bare_too or side) and number >= 1:
            continue
        if not match["percent"] and 2 * sum(0 < n < 1 for n in others) > len(others):
            share = number if "median" not in name.lower() else 0.5
        elif re.fullmatch(r"\d{3}", match["number"]) and any(100 < n < 1000 for n in others):
            share = number / 1000  # q025 beside q975
        else:
            share = number / 100
        bound = bool(side) and (number, -side) in sides
        exceeded = match["mark"] == "poe" or bool(match["poe"])
        share = (1 + side * share) / 2 if bound else 1 - share if exceeded else share
        before, after = match.string[: match.start()], match.string[match.end() :]
        stem = name[: len(before)] + name[len(name) - len(after) :]
        stem = re.sub(f"(?i){_SIDE.pattern}", "", stem).strip(" _-.|")
        if 0 <= share <= 1:
            levels[name] = Level(round(share, 6), exceeded, stem, bound)
    return [levels.get(name) for name in names]


def level_name(level: float) -> str:
    """`q05`, `q50`, `q2.5`."""
    return "point_mw" if level == POINT else f"q{round(100 * level, 4):02g}"
