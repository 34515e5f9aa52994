"""Units of power, and how each becomes mean MW."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    factor: float = 1.0
    energy: bool = False  # for the interval, so it is divided by the interval's hours
    share: bool = False  # of the site's capacity


MW = Unit()
_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
UNITS = {
    **{f"{p}w{end}": Unit(f) for p, f in _PREFIXES.items() for end in ("", "p", "ac")},
    **{f"{p}wh": Unit(f, energy=True) for p, f in _PREFIXES.items()},
    **dict.fromkeys(("pu", "perunit"), Unit(share=True)),
    **dict.fromkeys(("%", "percent", "pct"), Unit(0.01, share=True)),
}


def unit_named(text: str) -> Unit | None:
    short = re.sub(r"^\W*in\b|[\s._\-()\[\]]", "", text.lower())
    short = re.sub(r"^(?:(k)ilo|(m)ega|(g)iga)?watts?(?:(h)ours?)?$", r"\1\2\3w\4", short)
    return UNITS.get(short.replace("wh/h", "w"))
