"""The errors Fleetband raises on purpose. Each text is one line that names the cause."""


class FleetbandError(Exception):
    """Base of every expected failure. The command prints it without a traceback. Public."""


class InputError(FleetbandError, ValueError):
    """A file, table or message that cannot be used as it stands. Public."""


class SettingError(FleetbandError, ValueError):
    """A setting that is unknown or out of range. Public."""


class ServiceError(FleetbandError):
    """Kafka, Redis or another process is unreachable or refuses us. Public."""


class StateError(FleetbandError):
    """Stored state and the journal do not fit together, so carrying on would be wrong. Public."""
