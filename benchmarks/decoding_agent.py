"""The yardstick for a burst: a Faust agent that only decodes, and says when it has seen a run.

python -m benchmarks.decoding_agent HOST:PORT PREFIX SITES
"""

import asyncio
import sys
from typing import Any

import faust
import orjson


async def main(kafka: str, prefix: str, sites: int) -> None:
    app = faust.App(
        f"{prefix}decoder",
        broker=f"kafka://{kafka}",
        value_serializer="raw",
        topic_disable_leader=True,
        topic_allow_declare=False,
        stream_recovery_delay=0,
        web_enabled=False,
        loop=asyncio.get_running_loop(),
    )
    done = app.topic(f"{prefix}intervals")

    @app.agent(app.topic(f"{prefix}forecasts"))
    async def decode(stream: faust.StreamT[Any]) -> None:
        async for number, value in stream.enumerate(1):
            orjson.loads(value)
            if number % sites == 0:
                await done.send(value=b"done")

    await app.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2], int(sys.argv[3])))
