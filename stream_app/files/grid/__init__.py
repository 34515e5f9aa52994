"""Stage 2: a file, sheet or frame as a `Table` of named columns whose cells are not yet read."""

from stream_app.files.grid.dataframes import pandas_tables
from stream_app.files.grid.delimited import split, text_table
from stream_app.files.grid.header import Header
from stream_app.files.grid.locating import entries_of, kind_of, locate
from stream_app.files.grid.opening import SUFFIXES, files_in, open_table, open_tables, stem_of
from stream_app.files.grid.table import Batch, Table, Tables, frame_batches, frame_table, is_number
