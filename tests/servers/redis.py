"""A real Redis-compatible server: Valkey."""

from stream_app.demo.processes import LOOPBACK
from stream_app.demo.servers import redis_answers, valkey_command
from tests.servers.server import Server


class RedisServer(Server):
    """With `aof`, every acknowledged write survives a kill. `arguments` go to the server."""

    def __init__(self, folder, *, aof=True, arguments=()):
        super().__init__(folder)
        self.url = f"redis://{LOOPBACK}:{self.port}/0"
        durable = ["--appendonly", "yes", "--appendfsync", "always"] if aof else []
        self.arguments = [*durable, *arguments]

    def _prepare(self):
        return [*valkey_command(self.port, self.folder), *self.arguments]

    def _is_ready(self):
        return redis_answers(self.port)
