"""A deployment with one partition, fed with fleets of one site as any provider would."""

import asyncio
import json
from datetime import UTC, datetime, timedelta

from aiokafka import AIOKafkaProducer
from click.testing import CliRunner

from stream_app.bus.topics import TOPICS, ensure_topics
from stream_app.cli.doctor import command as doctor
from tests.servers.administrator import Administrator, until
from tests.servers.deployment import QUICK, Deployment
from tests.servers.prometheus import samples_of

SETTINGS = QUICK | {"partitions": 1, "methods": ["copula"], "samples": 256, "deadline_seconds": 1}
START = datetime(2025, 6, 1, tzinfo=UTC)


def _message(fleet_id, **fields):
    return json.dumps({"schema_version": 1, "fleet_id": fleet_id, **fields}).encode()


def _time(hour):
    return (START + timedelta(hours=hour)).isoformat()


def sites(fleet_id):
    return _message(fleet_id, sites=[{"site_id": "a", "capacity_mw": 100, "technology": "wind"}])


def forecast(fleet_id, hour, leads=2):
    return _message(
        fleet_id,
        site_id="a",
        issued_at=_time(hour),
        levels=[0.1, 0.5, 0.9],
        starts=[_time(hour + lead) for lead in range(1, leads + 1)],
        quantiles_mw=[[20, 40, 60]] * leads,
    )


def readings(fleet_id, hours):
    rows = [{"site_id": "a", "start": _time(hour), "power_mw": 40} for hour in hours]
    return _message(fleet_id, readings=rows)


def examine(*arguments, **values):
    """`fleetband doctor`, in this process."""
    variables = {
        f"FLEETBAND_{name.upper()}": ",".join(value) if isinstance(value, list) else str(value)
        for name, value in values.items()
    }
    return CliRunner().invoke(doctor, arguments, env=variables)


def diagnoses(**values):
    """As (severity, code, subject without the prefix), with one subject to each."""
    return {
        (found["severity"], found["code"], subject.removeprefix(values.get("prefix", "")))
        for found in json.loads(examine("--json", **values).stdout)["diagnoses"]
        for subject in found["subject"].split(", ")
    }


class Service(Deployment):
    def __init__(self, folder, broker, **values):
        super().__init__(folder, **SETTINGS | {"kafka": broker.address} | values)
        self.broker, self.admin = broker, Administrator(broker.address, self.config.prefix)

    def __exit__(self, *details):
        for worker in self.workers:
            print(f"--- {worker.log}\n{worker.log.read_text()[-4000:]}")
        return super().__exit__(*details)

    def create_topics(self):
        asyncio.run(ensure_topics(self.config, tuple(TOPICS)))

    def produce(self, topic, *values, headers=None, **options):
        async def produce():
            address = self.broker.address
            async with AIOKafkaProducer(bootstrap_servers=address, **options) as producer:
                for value in values:
                    name = self.config.topic(topic)
                    await producer.send_and_wait(name, value, value[:60], headers=headers)

        asyncio.run(produce())

    def outputs(self, topic, fleet_id):
        messages = map(json.loads, dict.fromkeys(self.read(topic).values()))
        return [message for message in messages if message["fleet_id"] == fleet_id]

    def has_published(self, fleet_id, hour):
        issues = (message["issued_at"] for message in self.outputs("intervals", fleet_id))
        return _time(hour) in (datetime.fromisoformat(issue).isoformat() for issue in issues)

    def await_intervals(self, fleet_id, hour):
        self.workers[-1].wait_until(lambda: self.has_published(fleet_id, hour), timeout=60)

    def serve(self, fleet_id, hour, **options):
        """Send a forecast, and wait for its intervals."""
        self.produce("forecasts", forecast(fleet_id, hour), **options)
        self.await_intervals(fleet_id, hour)

    def open_fleet(self, fleet_id, **options):
        self.produce("sites", sites(fleet_id), **options)
        self.serve(fleet_id, 0, **options)

    def metric(self, name, **labels):
        [value] = (
            sample.value
            for sample in samples_of(self.get("/metrics"))
            if sample.name == f"fleetband_{name}" and labels.items() <= sample.labels.items()
        )
        return value

    def await_problem(self, text):
        """The newest worker says so through Redis, as `fleetband status` would show."""
        until(lambda: text in self.get("/api/v1/workers"))
