"""The reference of the settings."""

from collections.abc import Iterator

import msgspec

from docs.generator.markdown import described, kind, literal, meaning, table
from stream_app import config
from stream_app.messages import settings

EXAMPLE = """\
kafka = "broker-1:9092,broker-2:9092"
redis = "redis://cache:6379/0"
refresh = true
coverages = [0.8, 0.9, 0.95]

[fleets.north]  # for this fleet only
curve = true
methods = ["adaptive", "copula"]"""
_HEADS = "Setting", "Values", "Default", "Meaning"


def page() -> Iterator[str]:
    yield "# Settings"
    yield (
        "A flag beats a variable, which beats the TOML file given by `--config` or "
        "`FLEETBAND_CONFIG`. Every setting can be a variable, such as `FLEETBAND_WINDOW_DAYS=180`, "
        "and lists take commas."
    )
    yield f"```toml\n{EXAMPLE}\n```"
    yield "## Of a fleet"
    yield table(_HEADS, _rows(settings.FleetSettings, settings.RANGES))
    yield "## Of the service"
    yield table(_HEADS, _rows(config.Config, config.RANGES))
    yield "## Secrets"
    yield (
        f"These have no flag: {', '.join(f'`{name}`' for name in config.SECRETS)}. Each can come "
        "from a file, such as `FLEETBAND_KAFKA_PASSWORD_FILE=/run/secrets/kafka`. They never reach "
        "logs, `status` or the journal."
    )


def _rows(struct: type, ranges: dict[str, tuple[float, float]]) -> Iterator[tuple[str, ...]]:
    schemas = msgspec.json.schema(struct)["$defs"][struct.__name__]["properties"]
    for name, default in msgspec.structs.asdict(struct()).items():
        if name in ("settings", "fleets"):
            continue
        field = schemas[name]
        values = "{} to {}".format(*ranges[name]) if name in ranges else kind(field)
        yield (
            f"`{name}`",
            values.removesuffix(" or null"),
            "" if default is None else literal(default),
            meaning(field) or described(struct.__doc__)[name],
        )
