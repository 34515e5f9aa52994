"""A real Redis-compatible server: Valkey."""

from stream_app.demo.processes import LOOPBACK
from stream_app.demo.servers import redis_answers, valkey_command
from tests.servers.server import Server


class RedisServer(Server):
    """With `aof`, every acknowledged write survives a kill. `arguments` go to the server.

    `binary` runs in place of the Valkey from its wheel, which is built without TLS.
    """

    def __init__(self, folder, *, aof=True, arguments=(), binary=None):
        super().__init__(folder)
        self.binary = binary
        self.url = f"redis://{LOOPBACK}:{self.port}/0"
        durable = ["--appendonly", "yes", "--appendfsync", "always"] if aof else []
        self.arguments = [*durable, *arguments]

    def _prepare(self):
        valkey, *arguments = valkey_command(self.port, self.folder)
        return [self.binary or valkey, *arguments, *self.arguments]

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
        return [valkey_command(self.port, self.folder)[0], self.file, "--sentinel"]

    def _is_ready(self):
        return redis_answers(self.port)
