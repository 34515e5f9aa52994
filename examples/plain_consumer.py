"""A subscriber without Fleetband's code: a Kafka client and the JSON Schema are enough.

It shows the four rules to carry over to another language. It starts from the beginning each time;
to resume, store the offsets and `revisions` together with your own results.

    pip install aiokafka jsonschema
    python examples/plain_consumer.py localhost:9092
"""

import argparse
import asyncio
import json
from pathlib import Path

from aiokafka import AIOKafkaConsumer
from jsonschema import Draft202012Validator

SCHEMA = Path(__file__).parent.parent / "schemas" / "intervals.schema.json"


async def consume(kafka: str, topic: str, count: int | None) -> None:
    validator = Draft202012Validator(json.loads(SCHEMA.read_text(encoding="utf-8")))
    revisions: dict[tuple[str, ...], int] = {}
    printed = 0
    consumer = AIOKafkaConsumer(topic, bootstrap_servers=kafka, auto_offset_reset="earliest")
    async with consumer:
        async for record in consumer:
            # 1. Stop at a message that does not fit the schema. Ignore fields you do not know.
            message = json.loads(record.value)
            validator.validate(message)

            # 2. Pass over what was made while history was loaded: it is not live.
            if message.get("history"):
                continue

            # 3. Delivery is at least once: keep a message only if its revision is a higher one.
            key = tuple(message[name] for name in ("fleet_id", "node", "method", "cycle"))
            if message["revision"] <= revisions.get(key, -1):
                continue
            revisions[key] = message["revision"]

            # 4. Look at each hour's status before you trust its bounds.
            hour = message["hours"][0]
            widest = max(hour["intervals"], key=lambda interval: interval["coverage"])
            print(
                f"{message['id']} {hour['start']} {hour['status']} {widest['coverage']:.0%}: "
                f"{widest['lower_mw']} to {widest['upper_mw']} MW",
                flush=True,
            )
            printed += 1
            if printed == count:
                return


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Print the first hour of each intervals message.")
    parser.add_argument("kafka", help="host:port")
    parser.add_argument("--topic", default="fleetband.intervals")
    parser.add_argument("--count", type=int, help="stop after this many messages")
    asyncio.run(consume(**vars(parser.parse_args())))
