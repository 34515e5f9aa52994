"""NREL's ARPA-E PERFORM data set: an HDF5 file for each site, product and year."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from stream_app.errors import InputError
from stream_app.files.grid import Tables, frame_table
from stream_app.files.notes import Notes, listed
from stream_app.files.options import ReadOptions
from stream_app.files.providers import perform_files
from stream_app.files.providers.adapting import Files
from stream_app.files.vocabulary import key_of

CONVENTIONS = perform_files.CONVENTIONS
PRODUCTS = ("day-ahead", "2day-ahead", "intra-day", "intra-hour")

_NAME = re.compile(
    r"(?P<scope>site|ba)_(?:(?P<name>.*)_)?(?P<technology>solar|wind)_"
    r"(?:actuals|1?(?P<product>[\w-]+?)_fcst)(?P<existing>_existing)?_(?P<year>\d{4})\.h5",
    re.IGNORECASE,
)


class _File(NamedTuple):
    path: Path
    label: str
    name: str
    technology: str
    year: str
    forecast: bool
    system: bool
    existing: bool

    @property
    def key(self) -> tuple[str, str]:
        """Names differ in case and punctuation between the data set's folders."""
        return key_of(self.name), self.technology


def read(files: Files, options: ReadOptions, notes: Notes) -> Tables:
    found = _recognised(files, options.product or PRODUCTS[0])
    years = {file.year for file in found if file.forecast}
    found = [file for file in found if file.year in years or not years]
    by_site: dict[tuple[str, str], list[_File]] = defaultdict(list)
    for file in sorted(found, key=lambda file: not file.forecast):
        if not file.system:
            for twin in by_site[file.key]:
                if (twin.year, twin.forecast) == (file.year, file.forecast):
                    raise InputError(f"{twin.label} and {file.label} are of one site: keep one")
            by_site[file.key].append(file)
    names = [key[0] for key in by_site]
    tables, sites, lacking = Tables(), [], defaultdict(list)
    for (key, technology), own in by_site.items():
        site = own[0].name + f"_{technology}" * (names.count(key) > 1)
        if years and not own[0].forecast:
            lacking["forecasts, so they were left out"].append(site)
            continue
        if all(file.forecast for file in own):
            lacking["actuals"].append(site)
        meta = perform_files.site_details([(file.path, file.label) for file in own])
        sites.append({"site_id": site, "technology": technology, **meta})
        for file in own:
            make = perform_files.forecasts_table if file.forecast else perform_files.actuals_table
            target = tables.forecasts if file.forecast else tables.actuals
            target.append(make(file.path, file.label, notes, site))
    for what, ids in lacking.items():
        notes.add("PERFORM", f"the sites {listed(ids)} have no file of {what}")
    if sites:
        tables.sites = [frame_table("the files' meta", pd.DataFrame(sites), CONVENTIONS, notes)]
    _add_system(tables, found, notes)
    return tables


def _recognised(files: Files, product: str) -> list[_File]:
    """Zones, load and the ECMWF members are in the same tree, and are not ours."""
    found = []
    for path, label in files.items():
        match = _NAME.fullmatch(path.name)
        if match and (match["product"] or product).lower() == product:
            name, system = match["name"] or "", match["scope"].lower() == "ba"
            existing = bool(match["existing"]) or (system and "existing" in name.lower())
            details = match["technology"].lower(), match["year"], bool(match["product"])
            found.append(_File(path, label, name, *details, system, existing))
    return found


def _add_system(tables: Tables, found: list[_File], notes: Notes) -> None:
    """The balancing area's forecast, and a check that its actuals are those of our sites."""
    whole = [file for file in found if file.system]
    whole = [file for file in whole if not file.existing] or whole
    forecasts = [file for file in whole if file.forecast]
    one_each = len({file.year for file in forecasts}) == len(forecasts)
    if forecasts and not (one_each and len({file.technology for file in found}) == 1):
        cause = "there are several areas or technologies here, so no BA forecast is the fleet's"
        notes.add("PERFORM", f"{cause}; name the folder of one, such as MISO/2019/Solar")
        return
    for file in forecasts:
        tables.system_forecasts.append(perform_files.forecasts_table(file.path, file.label, notes))
    totals = [file for file in whole if not file.forecast]
    if not (forecasts and totals and tables.actuals):
        return

    def compare(actuals: pd.DataFrame) -> pd.DataFrame:
        hours = pd.concat(perform_files.hourly_power(f.path, f.label, True) for f in totals)
        ours = actuals.groupby("start")["power_mw"].sum().reindex(hours.index)
        with np.errstate(all="ignore"):
            share = ours.sum() / hours[ours.notna()].sum()
        if abs(share - 1) > 0.02:
            cause = f"the sites make up {share:.0%} of this total"
            notes.add(totals[0].label, f"{cause}, so the system forecast is not theirs")
        return actuals

    tables.tidy_actuals = compare
