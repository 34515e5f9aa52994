import asyncio

import redis
from aiokafka import AIOKafkaProducer

from tests.servers.topics import create_topic, read_values, write_values


def test_kafka_keeps_a_transaction_across_a_kill(kafka, prefix):
    topic = prefix + "values"

    async def transact():
        producer = AIOKafkaProducer(bootstrap_servers=kafka.address, transactional_id=topic)
        async with producer, producer.transaction():
            await producer.send(topic, b"before")

    create_topic(kafka.address, topic)
    asyncio.run(transact())
    kafka.kill()
    kafka.start()
    write_values(kafka.address, topic, [b"after"])
    assert read_values(kafka.address, topic, 2) == [b"before", b"after"]


def test_redis_keeps_writes_across_a_kill_and_a_restart(redis_server):
    with redis.Redis.from_url(redis_server.url) as client:
        client.set("key", "value")
    redis_server.kill()
    redis_server.start()
    redis_server.restart()
    with redis.Redis.from_url(redis_server.url) as client:
        assert client.get("key") == b"value"
