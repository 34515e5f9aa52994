"""The installed Redis or Valkey."""

import pytest

from stream_app.demo.processes import LOOPBACK
from stream_app.demo.servers import installed_redis, redis_answers, redis_command
from tests.servers.server import Server


def _binary():
    return installed_redis() or pytest.skip(
        "needs Redis 7 or newer: `apt install redis-server` or `brew install redis`"
    )


class RedisServer(Server):
    """With `aof`, every acknowledged write survives a kill. `arguments` go to the server."""

    def __init__(self, folder, *, aof=True, arguments=()):
        super().__init__(folder)
        self.url = f"redis://{LOOPBACK}:{self.port}/0"
        durable = ["--appendonly", "yes", "--appendfsync", "always"] if aof else []
        self.arguments = [*durable, *arguments]

    def _prepare(self):
        return [*redis_command(_binary(), self.port, self.folder), *self.arguments]

    def _is_ready(self):
        return redis_answers(self.port)


class SentinelServer(Server):
    """Watches `master` under the name "main", and fails over within about two seconds."""

    def __init__(self, folder, master, password):
        super().__init__(folder)
        self.file = self.folder / "sentinel.conf"
        self.file.write_text(
            f"bind {LOOPBACK}\nport {self.port}\ndir {self.folder}\nrequirepass {password}\n"
            f"sentinel monitor main {LOOPBACK} {master.port} 1\n"
            "sentinel down-after-milliseconds main 1500\nsentinel failover-timeout main 5000\n"
        )

    def _prepare(self):
        return [_binary(), self.file, "--sentinel"]

    def _is_ready(self):
        return redis_answers(self.port)
