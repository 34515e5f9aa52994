"""Stage 3: what each column of a table is, and its cells as text or numbers."""

from stream_app.files.columns.chunks import by_chunk
from stream_app.files.columns.flags import FLAG_ROLES, YES, read_flags
from stream_app.files.columns.keys import LABELS, TIME_ROLES, assign_roles, loosely, only
from stream_app.files.columns.numbers import MISSING, decimal_mark, number_batches, to_numbers
from stream_app.files.columns.rows import STRAY, Rows, Texts, read_revisions
from stream_app.files.columns.values import actuals_layout, forecasts_layout
from stream_app.files.columns.wide import Layout
