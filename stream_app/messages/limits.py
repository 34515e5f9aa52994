"""What Fleetband refuses to take. Each is well above real use. The reference quotes the remarks."""

MESSAGE_BYTES = 8 * 2**20  # bytes in a message
NESTING = 16  # levels of nesting in a message
NAME_LENGTH = 200  # characters in a name
FLEETS_PER_PARTITION = 1000  # fleets on one journal partition
SITES = 20_000  # sites in a fleet, retired ones included
ZONES = 100  # zones in a fleet
PERIODS_PER_SITE = 200  # changes to one site
LEVELS = 199  # levels in a run
PROVIDERS_PER_SITE = 10  # providers for one site
FORECAST_ROWS = 100_000  # rows in a run
LEAD_HOURS = 16 * 24  # hours of lead
READINGS = 50_000  # readings in a message
CAPACITY_MW = 1e6  # MW of capacity at one site
REVISION = 2**31 - 1  # revisions of a run or a reading
