"""Stage 6: the tables against capacity, the sun and each other."""

from stream_app.files.checks.matching import require_matching_actuals, stranger_warnings
from stream_app.files.checks.shifts import shift_warnings
from stream_app.files.checks.values import implausible
