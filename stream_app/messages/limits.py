"""What Fleetband refuses to take. Each is well above real use; docs/messages.md lists them."""

MESSAGE_BYTES = 8 * 2**20
NESTING = 16
NAME_LENGTH = 200
FLEETS_PER_PARTITION = 1000
SITES = 20_000
ZONES = 100
PERIODS_PER_SITE = 200
LEVELS = 199
LEAD_HOURS = 16 * 24
READINGS = 50_000
CAPACITY_MW = 1e6
REVISION = 2**31 - 1
