"""`fleetband doctor`."""

import asyncio
from collections.abc import Awaitable

import click
import msgspec
from rich.text import Text

from stream_app.bus.doctor import examine_kafka, in_order
from stream_app.bus.doctor.plan import plan
from stream_app.cli.options import SERVERS, configured
from stream_app.cli.terminal import console, printable
from stream_app.config import Config
from stream_app.errors import ServiceError
from stream_app.store.connection import open_store
from stream_app.store.diagnosis import examine_redis, redis_rights
from stream_app.store.records import Diagnosis

_STYLES = {"fatal": "bold red", "error": "red", "warning": "yellow"}


@click.command("doctor")
@click.option(
    "--plan",
    "as_plan",
    is_flag=True,
    help="Print the topics and rights for an administrator to set up. Needs no server.",
)
@click.option("--json", "as_json", is_flag=True, help="Print what it finds as JSON.")
@configured(SERVERS)
def command(config: Config, as_plan: bool, as_json: bool) -> None:
    """Check the brokers, the topics, our rights and Redis, and say how to mend each fault.

    Run it with the workers' settings. It changes nothing, and exits with 1 for anything graver
    than a warning.

    \b
    Examples:
      fleetband doctor --config fleetband.toml
      fleetband doctor --config fleetband.toml --plan > set-up.sh
    """
    if as_plan:
        click.echo(plan(config))
        click.echo(f"\n# In Redis:\n# ACL SETUSER fleetband on >PASSWORD {redis_rights(config)}")
        return
    diagnoses = asyncio.run(_examine(config))
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode({"diagnoses": diagnoses})))
    else:
        click.echo(
            f"Kafka at {config.kafka}, Redis at {config.redis_address}, prefix {config.prefix}"
        )
        show_diagnoses(diagnoses)
        if not diagnoses:
            click.echo("\nAll is well.")
    if grave := sum(diagnosis.severity != "warning" for diagnosis in diagnoses):
        raise ServiceError(f"{grave} fault{'s' * (grave > 1)} must be mended")


async def _examine(config: Config) -> list[Diagnosis]:
    """One server's absence does not hide the other's faults."""

    async def of_redis() -> list[Diagnosis]:
        async with open_store(config) as store:
            return await examine_redis(config, store)

    async def of(server: str, examination: Awaitable[list[Diagnosis]]) -> list[Diagnosis]:
        try:
            return await examination
        except ServiceError as error:
            fix = f"check the server, and the settings that begin with {server.lower()}"
            return [Diagnosis("fatal", "unusable", server, str(error), fix)]

    return in_order(await of("Kafka", examine_kafka(config)) + await of("Redis", of_redis()))


def show_diagnoses(diagnoses: list[Diagnosis]) -> None:
    screen = console()
    for each in diagnoses:
        screen.print()
        screen.print(Text.assemble((each.severity, _STYLES[each.severity]), "  ", each.subject))
        screen.print(f"  {printable(each.text)}\n  Fix: {printable(each.fix)}")
