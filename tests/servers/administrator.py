"""What an administrator does to a broker, as blocking calls. Topics go without the prefix."""

import asyncio
import time

from aiokafka import TopicPartition
from aiokafka.admin import NewTopic, RecordsToDelete
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol import admin as protocol

from stream_app.bus.connection import open_admin, open_client, open_consumer
from stream_app.bus.requests import OPERATIONS, topic_settings
from stream_app.config import Config

_RESOURCES = {"topic": 2, "group": 3}
_LITERAL = _ALLOW = 3


def until(holds, seconds=60):
    """Returns the first true answer."""
    deadline = time.monotonic() + seconds
    while not (answer := holds()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.1)
    return answer


class Administrator:
    def __init__(self, address, prefix):
        self.config = Config(kafka=address, prefix=prefix)

    def _with(self, opening, call):
        async def run():
            async with opening as client:
                return await call(client)

        return asyncio.run(run())

    def _admin(self, call):
        return self._with(open_admin(self.config), call)

    def _partition(self, name):
        return TopicPartition(self.config.topic(name), 0)

    def create(self, name, partitions=1, settings=None):
        topic = NewTopic(self.config.topic(name), partitions, 1, topic_configs=settings)

        def created():  # a deleted topic lingers for a moment
            return not self._admin(lambda admin: admin.create_topics([topic])).topic_errors[0][1]

        until(created)
        until(lambda: self.settings(name))

    def delete(self, name):
        self._admin(lambda admin: admin.delete_topics([self.config.topic(name)]))

    def settings(self, name):
        topic = self.config.topic(name)
        return self._with(open_client(self.config), lambda c: topic_settings(c, [topic]))[topic]

    def alter(self, name, changes):
        kept = ("cleanup.policy", "max.message.bytes", "retention.ms", "min.compaction.lag.ms")
        wanted = {key: value for key, value in self.settings(name).items() if key in kept} | changes
        resource = ConfigResource(ConfigResourceType.TOPIC, self.config.topic(name), wanted)
        self._admin(lambda admin: admin.alter_configs([resource]))
        until(lambda: changes.items() <= self.settings(name).items())

    def expire(self, name, before):
        """The start of partition 0, as retention would."""
        records = {self._partition(name): RecordsToDelete(before)}
        self._admin(lambda admin: admin.delete_records(records))

    def set_offset(self, name, offset):
        async def commit(consumer):
            consumer.assign([self._partition(name)])
            await consumer.commit({self._partition(name): offset})

        self._with(open_consumer(self.config, group_id=self.config.group), commit)

    def offset(self, name):
        opening = open_consumer(self.config, group_id=self.config.group)
        return self._with(opening, lambda consumer: consumer.committed(self._partition(name)))

    def forget_group(self):
        """As the broker does once a group has been empty for a week."""
        request = protocol.DeleteGroupsRequest([self.config.group])
        until(lambda: not self._admin(lambda admin: admin._send_request(request)).results[0][1])

    def allow(self, principal, operation, kind, name, is_allowed=True):
        """`name` is that of a topic or group, with the prefix."""
        make = protocol.CreateAclsRequest if is_allowed else protocol.DeleteAclsRequest
        rule = _RESOURCES[kind], name, _LITERAL, principal, "*", OPERATIONS[operation], _ALLOW
        self._admin(lambda admin: admin._send_request(make(*rule)))
