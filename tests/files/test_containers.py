"""However a table is saved, it is the same table."""

import gzip
import json
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

from stream_app.errors import InputError
from stream_app.files.folder import read_fleet
from tests.files.samples import assert_is, noted, read, read_text, save, small_fleet, spelled

TABLES = small_fleet()
TEXT = spelled(TABLES, "%Y-%m-%dT%H:%MZ")
ACTUALS = "site_id,start,power_mw\n"


@pytest.mark.parametrize(
    ("suffix", "arguments"),
    [
        (".csv", {}),
        (".CSV", {"encoding": "utf-8-sig", "lineterminator": "\r\n"}),
        (".csv", {"lineterminator": "\r", "quoting": 1}),
        (".txt", {"encoding": "utf-16", "sep": "\t"}),
        (".tsv", {"encoding": "utf-16-be", "sep": "\t"}),
        (".csv", {"sep": ";", "decimal": ","}),
        (".csv", {"decimal": ","}),
        (".csv", {"sep": "|", "float_format": "%.8e"}),
        (".csv", {"float_format": "{:,.3f}".format}),
        (".csv.gz", {}),
        (".csv.bz2", {}),
        (".csv.xz", {}),
        (".csv.zip", {}),
    ],
)
def test_text_files(tmp_path, suffix, arguments):
    fleet = read_fleet(save(tmp_path, TABLES, suffix, **arguments))
    assert_is(fleet, TABLES)
    assert fleet.notes == []


@pytest.mark.parametrize(
    "edit",
    [
        lambda lines: ["Fleet export", "Date,2025-03-20", "", *lines, "", ",,", " "],
        lambda lines: ["sep=,", lines[0].upper(), "", *lines[1:]],
        lambda lines: [lines[0].replace("_", " ").title(), *lines[1:]],
        lambda lines: [" " + line.replace(",", " , ") + " ," for line in lines],
        lambda lines: [", ".join(f'"{cell}"' for cell in line.split(",")) for line in lines],
        lambda lines: [*lines[:2], "\ufeff" + lines[0], *lines[2:]],
        lambda lines: [line.replace("É", "E\u0301") for line in lines],
    ],
)
def test_layouts(tmp_path, edit):
    for name, table in TEXT.items():
        lines = edit(table.to_csv(index=False).splitlines())
        (tmp_path / f"{name.title()}.csv").write_text("\n".join(lines), encoding="utf-8")
    fleet = read_fleet(tmp_path)
    assert_is(fleet, TABLES)
    assert fleet.notes == []


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        (".parquet", lambda table, path: table.to_parquet(path)),
        (".parquet", lambda table, path: table.astype("category").to_parquet(path)),
        (".parquet", lambda table, path: table.set_index("site_id").to_parquet(path)),
        (
            ".jsonl",
            lambda t, path: t.to_json(path, orient="records", lines=True, date_format="iso"),
        ),
        (".jsonl.gz", lambda t, p: t.to_json(p, orient="records", lines=True, date_format="iso")),
        (".json", lambda t, path: t.to_json(path, orient="records", indent=2, date_format="iso")),
        (".json", lambda t, path: t.to_json(path, orient="split", date_format="iso")),
        (".json", lambda t, path: t.to_json(path, orient="table", date_format="iso")),
        (".json", lambda t, path: t.to_json(path, date_format="iso")),
    ],
)
def test_typed_files(tmp_path, suffix, write):
    for name, table in TABLES.items():
        write(table, tmp_path / f"{name}{suffix}")
    assert_is(read_fleet(tmp_path), TABLES)


def test_a_workbook_with_titles_typed_times_and_a_padded_id(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes for the reader"])
    for name, table in TABLES.items():
        sheet = book.create_sheet(name.title())
        for row in (["Export"], [], list(table)):
            sheet.append(row)
        for site, *cells in table.itertuples(index=False):
            cells = [c.tz_localize(None) if isinstance(c, pd.Timestamp) else c for c in cells]
            sheet.append([7 if site == "007" else site, *cells])
            sheet.cell(sheet.max_row, 1).number_format = "000"
    book.save(tmp_path / "north.xlsx")
    for source in (tmp_path, tmp_path / "north.xlsx"):
        assert_is(read(source, timezone="UTC"), TABLES)
    with pytest.raises(InputError, match=r"north.xlsx \(sheet Forecasts\), row 4.*--timezone"):
        read(tmp_path)


@pytest.mark.parametrize("suffix", [".xlsx", ".ods"])
def test_a_workbook_for_each_table(tmp_path, suffix):
    for name, table in TEXT.items():
        table.to_excel(tmp_path / f"{name}{suffix}", index=False)
    assert_is(read_fleet(tmp_path), TABLES)


def test_an_old_workbook_with_typed_times(tmp_path):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for name, table in TABLES.items():
        sheet = book.add_sheet(name)
        for r, row in enumerate([list(table), *table.to_numpy().tolist()]):
            for c, cell in enumerate(row):
                timed = isinstance(cell, pd.Timestamp)
                sheet.write(r, c, *((cell.tz_localize(None), dated) if timed else (cell,)))
    book.save(tmp_path / "north.xls")
    assert_is(read(tmp_path, timezone="UTC"), TABLES)


def test_tables_in_parts(tmp_path):
    save(tmp_path, {"sites": TABLES["sites"]})
    TABLES["forecasts"].to_parquet(tmp_path / "forecasts", partition_cols=["site_id"])
    for day, rows in TABLES["actuals"].groupby(TABLES["actuals"]["start"].dt.date):
        rows.to_csv(tmp_path / f"actuals_{day}.csv")
    (tmp_path / "sites_old.csv").write_text("site_id,capacity_mw\nx,1")
    fleet = read_fleet(tmp_path)
    assert_is(fleet, TABLES)
    assert fleet.notes == ["sites.csv: this is the sites table, so 'sites_old.csv' went unread."]


def test_western_text_is_read_and_other_code_pages_are_asked_for(tmp_path):
    fleet = read_fleet(save(tmp_path, TABLES, encoding="cp1252"))
    assert_is(fleet, TABLES)
    assert noted(fleet, "sites.csv, row 3", "Windows-1252", "--encoding")
    text = "site_id,capacity_mw\nВетер,1\nСолнце,2\n".encode("cp1251")
    with pytest.raises(InputError, match=r"sites.csv, row 2.*--encoding"):
        read_text(tmp_path, "sites.csv", text)
    assert read(tmp_path, encoding="cp1251").sites["site_id"].tolist() == ["Ветер", "Солнце"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (b"a,2025-01-01T01:00Z,2,3", "more cells"),
        (b'"a,2025-01-01T01:00Z,2', "open quote"),
        (b'a,2025-01-01T01:00Z,"2', "open quote"),
        (b"a,2025-01-32T01:00Z,2", "no date"),
        (b"a,2025-01-01 01:00,2", "--timezone"),
        (b",2025-01-01T01:00Z,2", "no site's id"),
        (b"Total,,8", "no date"),
        (b"\xff\xfe\x81\x90 garbage", "not UTF-8"),
    ],
)
def test_a_bad_row_costs_only_itself(tmp_path, row, cause):
    lines = [
        b"a,2025-01-01T00:00Z,1",
        b"",
        row,
        b"a,2025-01-01T02:00Z,3",
        b'"a",2025-01-01T03:00Z,4',
    ]
    fleet = read_text(tmp_path, "actuals.csv", ACTUALS.encode() + b"\n".join(lines))
    assert fleet.actuals["power_mw"].tolist() == [1, 3, 4]
    assert len(fleet.notes) == 1
    assert noted(fleet, "actuals.csv, row 4", cause)


def test_a_line_break_within_a_cell_keeps_the_row_numbers(tmp_path):
    text = 'site_id,capacity_mw,zone\na,1,"North,\nupper"\nb,x,South\nc,3\n'
    fleet = read_text(tmp_path, "sites.csv", text)
    assert fleet.sites["site_id"].tolist() == ["a", "c"]
    assert fleet.sites["zone"][0] == "North,\nupper"
    assert noted(fleet, "row 4", "'x'")
    assert noted(fleet, "row 5", "short")


def test_a_bad_line_of_json_costs_only_itself(tmp_path):
    good = {"site_id": 7, "start": 1735689600000, "power_mw": 1.5}
    lines = [
        json.dumps(good),
        '{"site_id": "a", ',
        json.dumps(good | {"site_id": "a", "flag": "x"}),
    ]
    fleet = read_text(tmp_path, "actuals.jsonl", "\n".join(lines))
    assert fleet.actuals[["site_id", "flag"]].to_numpy().tolist() == [["7", ""], ["a", "x"]]
    assert fleet.actuals["start"][0] == pd.Timestamp("2025-01-01T00:00Z")
    assert noted(fleet, "row 2", "no JSON object")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("actuals.csv", b"", "actuals.csv is empty"),
        ("actuals.csv", b"site_id,power_mw\na,1", "no column start"),
        ("actuals.csv", b"site_id,start,start,power_mw\n", "mean the same"),
        ("actuals.csv", b"start,power_mw\n2025-01-01T00:00Z,1", "--site-id"),
        ("actuals.csv", (ACTUALS + "a,2025-01-01T00:00Z,1,5\n" * 3).encode(), "row 2.*more cells"),
        ("actuals.csv", (ACTUALS + "a,2025-01-01T00:00Z,1 MW\n" * 3).encode(), "row 2.*no number"),
        ("actuals.csv", b"<html>Sign in</html>", "HTML"),
        ("actuals.csv.gz", gzip.compress(ACTUALS.encode() * 99)[:-9], "cannot read actuals.csv.gz"),
        ("actuals.parquet", b"PAR1 cut off", "cannot read actuals.parquet"),
        ("actuals.xlsx", b"PK\x03\x04 cut off", "cannot read actuals.xlsx"),
        ("actuals.xls", b"\xd0\xcf\x11\xe0", "actuals.xls as a workbook without a password"),
        ("actuals.json", b'[\n{"a": 1},\n', "not JSON"),
        ("forecasts.csv", b"site_id,issued_at,start,a,b\n", "no column point_mw.*--column"),
        ("forecasts.csv", b"site_id,start,q10,q90\na,2025-01-01T00:00Z,1,2", "--issued-at"),
        ("forecasts.csv", b"site_id,issued_at,start,q10,P10\n", "--column .P10=ignore"),
        ("notes.csv", b"a,b", "no table named"),
    ],
)
def test_an_unusable_file_is_refused_in_one_line(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_text(tmp_path, name, content)
    assert "\n" not in str(caught.value)


def test_folders_that_cannot_be_used(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_fleet(tmp_path / "absent")
    save(tmp_path, {"sites": TABLES["sites"]})
    with pytest.raises(InputError, match="no forecasts table"):
        read_fleet(tmp_path)
    partial = read_fleet(tmp_path, partial=True)
    assert (len(partial.sites), list(partial.forecasts()), len(partial.actuals)) == (2, [], 0)
    (tmp_path / "actuals.csv").symlink_to(tmp_path / "absent")
    with pytest.raises(InputError, match=r"cannot read actuals.csv"):
        read(tmp_path)
    (tmp_path / "actuals.csv").unlink()
    with zipfile.ZipFile(tmp_path / "actuals.zip", "w") as archive:
        archive.writestr("a.csv", "")
        archive.writestr("b.csv", "")
    with pytest.raises(InputError, match="unzip"):
        read(tmp_path)
    TABLES["sites"].to_parquet(tmp_path / "sites.parquet")
    with pytest.raises(InputError, match="keep one"):
        read(tmp_path)


def test_tables_without_rows(tmp_path):
    save(tmp_path, TABLES | {"actuals": TABLES["actuals"][:0]})
    assert read_fleet(tmp_path).actuals.empty
    save(tmp_path, {"forecasts": TABLES["forecasts"][:0]})
    assert list(read(tmp_path).forecasts()) == []
    with pytest.raises(InputError, match=r"forecasts.csv: there are no rows"):
        read_fleet(tmp_path)
