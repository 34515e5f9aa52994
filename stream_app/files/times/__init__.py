"""Stage 4: each row's interval and issue time in UTC, however the table spells them."""

from stream_app.files.times.cells import read_stamps
from stream_app.files.times.clock_changes import always, to_utc
from stream_app.files.times.intervals import read_intervals
from stream_app.files.times.labels import read_labels, rounded_up
from stream_app.files.times.runs import known_times, read_runs
from stream_app.files.times.spellings import NO_TIME, TIME, Stamps, Times, parse_dates
from stream_app.files.times.zones import HOUR, MINUTE
