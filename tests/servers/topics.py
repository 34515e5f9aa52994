"""Plain, blocking use of a topic with one partition."""

import asyncio

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic


def create_topic(address, topic):
    async def create():
        admin = AIOKafkaAdminClient(bootstrap_servers=address)
        try:
            await admin.start()
            await admin.create_topics([NewTopic(topic, 1, 1)])
        finally:
            await admin.close()

    asyncio.run(create())


def write_values(address, topic, values):
    async def write():
        async with AIOKafkaProducer(bootstrap_servers=address) as producer:
            for value in values:
                await producer.send_and_wait(topic, value)

    asyncio.run(write())


def read_values(address, topic, count):
    """The first `count` values."""

    async def read():
        consumer = AIOKafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest")
        async with consumer, asyncio.timeout(60):
            consumer.assign([TopicPartition(topic, 0)])
            return [(await consumer.getone()).value for _ in range(count)]

    return asyncio.run(read())
