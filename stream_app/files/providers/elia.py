"""Elia Open Data's wind and solar exports, as JSON, CSV or xlsx."""

from dataclasses import replace

import pandas as pd

from stream_app.files.columns import STRAY
from stream_app.files.grid import Table, Tables, frame_table
from stream_app.files.notes import Notes, listed, quoted
from stream_app.files.options import ReadOptions
from stream_app.files.providers.adapting import Files, hourly_actuals, pass_over, tables_in, under
from stream_app.files.tables import read_actuals, read_sites
from stream_app.messages import limits

CONVENTIONS = ReadOptions(timezone="Europe/Brussels", unit="MW", exceedance=False, minutes=15)
PRODUCTS = {  # its name in the labelled exports, and when it is issued
    "dayahead11h": ("dayahead11am", "D-1 11:00"),
    "dayahead": ("dayahead6pm", "D-1 18:00"),
    "weekahead": ("weekahead", "D-7 18:00"),
    "mostrecent": ("mostrecent", "H-0"),
}

_COLUMNS = {
    "start": "datetime",
    "shore": "offshoreonshore",
    "region": "region",
    "grid": "gridconnectiontype",
    "measured": "measured measuredupscaled realtime",
    "capacity": "monitoredcapacity",
    "curtailed": "decrementalbidid decrementalbidindicator",
    "minutes": "resolutioncode",
}
_PROVINCES = {
    "flanders": {"antwerp", "east-flanders", "flemish-brabant", "limburg", "west-flanders"},
    "wallonia": {"hainaut", "liège", "luxembourg", "namur", "walloon-brabant"},
}
_WIND_LABELS = {
    "shore": {"offshore", "onshore"},
    "region": {"federal", "flanders", "wallonia", "brussels"},
    "grid": {"elia", "dso"},
}
_SOLAR_LABELS = {"region": {"belgium", "brussels", *_PROVINCES}.union(*_PROVINCES.values())}
_LEVELS = ["q10", "q50", "q90"]


def read(files: Files, options: ReadOptions, notes: Notes) -> Tables:
    product = options.product or "dayahead11h"
    label, rule = PRODUCTS[product]
    options = under(CONVENTIONS, options, issued_at=options.issued_at or rule)
    names = _COLUMNS | {
        "q10": f"{product}confidence10 {label}p10",
        "q50": f"{product}forecast {label}forecast",
        "q90": f"{product}confidence90 {label}p90",
    }
    frames, labels = {}, {}
    for _, table in tables_in(files, options, notes):
        positions = table.positions(names)
        if not {"start", "capacity"} <= positions.keys():
            pass_over(table, "Elia wind or solar export")
        elif absent := [name for name in ("region", "q50") if name not in positions]:
            raise table.lacking(names[absent[0]].split()[0])
        elif "grid" in positions and "shore" not in positions:  # wind would pass for solar
            raise table.lacking(names["shore"])
        else:
            table.note_unused(positions.values())
            labels[table.name] = {name: table.columns[at] for name, at in positions.items()}
            frames[table.name] = _with_sites(table.frame(positions), table, labels[table.name])
    if not frames:
        return Tables()
    every = pd.concat(frames.values())
    totals, national = _totals(every, notes)
    tables, capacities = Tables(tidy_actuals=hourly_actuals), list[Table]()
    for name, frame in frames.items():
        own = frame[~frame["site_id"].isin(totals)]
        keys, levels = ([c for c in some if c in frame] for some in (("start", "minutes"), _LEVELS))
        cut = {"curtailed": "curtailed"} if "curtailed" in own else {}
        if cut:  # the MW that Elia had cut, as 13,000; or ''
            megawatts = own["curtailed"].fillna("").astype(str)
            own = own.assign(curtailed=megawatts.str.contains("[1-9]"))
        for target, columns in (
            (tables.forecasts, {level: level for level in levels}),
            (tables.actuals, {"measured": "power_mw"} | cut),
            (capacities, {"capacity": "power_mw"}),
        ):
            if len(own) and columns.keys() <= set(own.columns):
                rows = own[["site_id", *keys, *columns]].rename(columns=columns)
                theirs = labels[name] | {new: labels[name][old] for old, new in columns.items()}
                target.append(replace(frame_table(name, rows, options, notes), labels=theirs))
        if national and len(rows := frame[frame["site_id"] == "belgium"]):
            tables.system_forecasts.append(frame_table(name, rows[keys + levels], options, notes))
    sites = every[["site_id", "technology", "zone"]].drop_duplicates("site_id")
    sites = _periods(capacities).merge(sites)
    tables.sites = [frame_table("monitoredcapacity", sites, options, notes)]
    return tables


def _with_sites(frame: pd.DataFrame, table: Table, labels: dict[str, str]) -> pd.DataFrame:
    """A wind site is a shore, region and grid; a solar site is a region."""
    parts = frame[[c for c in ("shore", "region", "grid") if c in frame]].fillna("").astype(str)
    parts = parts.apply(lambda column: column.str.strip(STRAY).str.normalize("NFKC").str.lower())
    for name, usual in (_WIND_LABELS if "shore" in frame else _SOLAR_LABELS).items():
        if name in parts and len(odd := frame[name][~parts[name].isin({"", *usual})]):
            cause = "is no usual label of Elia's and makes a site of its own: check its spelling"
            subject = f"{quoted(odd.iloc[0])} in {quoted(labels[name])}"
            table.notes.add(table.name, cause, odd.index.to_numpy(), subject)
    site, region = parts.iloc[:, 0], parts["region"]
    for name in parts.columns[1:]:
        site = site + "-" + parts[name]
    regions = {province: name for name, provinces in _PROVINCES.items() for province in provinces}
    return frame.assign(
        site_id=site.mask((parts == "").any(axis=1), ""),
        zone=region.replace(regions).str.title(),
        technology="wind" if "shore" in frame else "solar",
    )


def _totals(rows: pd.DataFrame, notes: Notes) -> tuple[set[str], bool]:
    """The solar regions that would count twice, and whether Belgium is the sum of the others."""
    present, doubled = set(rows["site_id"]) - {""}, set()
    covered = "brussels" in present
    for region, provinces in _PROVINCES.items():
        if region in present:
            doubled |= {region} if provinces <= present else provinces & present
        covered &= region in present or provinces <= present
    solar = set(rows.loc[rows["technology"] == "solar", "site_id"])
    if "belgium" in present and len(solar) > 1:
        doubled.add("belgium")
    national = "belgium" in doubled and covered and present <= solar
    if doubled:
        cause = f"{listed(sorted(doubled))} overlap with the other regions, so they are not sites"
        notes.add("Elia", cause + "; Belgium is the system forecast" * national)
    return doubled, national


def _periods(capacities: list[Table]) -> pd.DataFrame:
    """A period for each change in a site's daily capacity, or monthly if there are too many."""
    quiet = [replace(table, notes=Notes()) for table in capacities]
    rows = read_actuals(quiet, read_sites([])).dropna(subset="power_mw")
    local = rows["start"].dt.tz_convert(CONVENTIONS.timezone).dt.tz_localize(None)
    for unit in ("D", "M"):
        begins = local.dt.to_period(unit).dt.start_time.rename("effective_from")
        periods = rows.groupby(["site_id", begins])["power_mw"].median().reset_index()
        periods = periods[periods.groupby("site_id")["power_mw"].diff() != 0]
        if periods["site_id"].value_counts().max() <= limits.PERIODS_PER_SITE:
            break
    periods["effective_from"] = periods["effective_from"].where(periods.duplicated("site_id"))
    return periods.rename(columns={"power_mw": "capacity_mw"})
