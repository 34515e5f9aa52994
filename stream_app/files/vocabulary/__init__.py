"""The words that people use for columns, quantile levels, units and time zones."""

from stream_app.files.vocabulary.levels import (
    POINT,
    Level,
    is_known,
    level_name,
    levels_of,
    side_of,
)
from stream_app.files.vocabulary.roles import (
    ROLES,
    Heading,
    candidates,
    heading,
    is_unnamed,
    key_of,
    role_named,
    words_of,
)
from stream_app.files.vocabulary.units import MW, UNITS, Unit, unit_named
from stream_app.files.vocabulary.zones import fixed_offset, offsets_of, zone_named, zone_using
