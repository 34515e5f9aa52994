"""Stage 5: the factors that turn a table's values into mean MW."""

from collections.abc import Callable, Sequence

import numpy as np

from stream_app.files.columns import MISSING, Rows
from stream_app.files.grid import Table
from stream_app.files.notes import listed, quoted
from stream_app.files.vocabulary import MW, Heading, Unit, unit_named, words_of
from stream_app.methods.arrays import Floats, Integers


def factors(
    rows: Rows, columns: Sequence[Heading], minutes: Integers, capacity: Callable[[], Floats]
) -> Floats | float:
    """One factor for the table or for each row: from its unit column, its header, or --unit."""
    unit = _column_unit(rows, columns)
    if "unit" not in rows or (rows.roles["unit"].position < 0 and any(c.unit for c in columns)):
        return _factor(unit, minutes, capacity)
    codes, texts = rows.texts("unit")
    units = [unit if text.lower() in MISSING else unit_named(text) for text in texts]
    rows.drop(np.array([u is None for u in units], bool)[codes], "unit", "is no unit of power")
    result = np.ones(len(rows))
    for code, own in enumerate(units):
        result = np.where(codes == code, _factor(own or MW, minutes, capacity), result)
    return result


def _column_unit(rows: Rows, columns: Sequence[Heading]) -> Unit:
    """The one unit of these columns."""
    table, given = rows.table, unit_named(rows.options.unit or "")
    stated = {column.unit: column for column in columns if column.unit}
    if len(stated) > 1:
        names = " and ".join(quoted(column.text) for column in stated.values())
        raise table.error(f"the columns {names} have different units: use one")
    for unit, column in stated.items():
        if unit != MW and (bare := [other.text for other in columns if not other.unit]):
            cause = f"name no unit and were read in that of {quoted(column.text)}"
            table.notes.add(table.name, cause, subject=f"the columns {listed(bare)}")
        if given and given != unit:
            cause = "names its unit, so --unit does not apply to it"
            table.notes.add(table.name, cause, subject=quoted(column.text))
        return unit
    if not given and "unit" not in rows and {"energy", "yield"} & set(words_of(columns[0].bare)):
        name = table.label(columns[0].text)
        raise table.error(f"the column {name} has no unit: pass --unit MWh or --unit kWh")
    if "unit" not in rows:
        note_assumed_unit(table, columns[0])
    return given or MW


def note_assumed_unit(table: Table, column: Heading) -> None:
    """`power (kVA)` must not pass for MW unremarked."""
    if column.remark and not column.unit and not table.options.unit:
        cause = "names no unit that is known and was read as MW; if that is wrong, pass --unit"
        table.notes.add(table.name, cause, subject=quoted(column.text))


def _factor(unit: Unit, minutes: Integers, capacity: Callable[[], Floats]) -> Floats | float:
    if unit.share:
        return unit.factor * capacity()
    return unit.factor * 60 / np.maximum(minutes, 1) if unit.energy else unit.factor
