"""Stage 7: sites, forecasts and actuals in their one clean form."""

from stream_app.files.tables.actuals import read_actuals, read_system_actuals
from stream_app.files.tables.assembling import assemble
from stream_app.files.tables.forecast_keys import names_sites
from stream_app.files.tables.forecasts import Forecasts
from stream_app.files.tables.sites import read_sites, utc
