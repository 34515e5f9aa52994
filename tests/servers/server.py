"""What the test servers share: a port and a data folder that last across restarts."""

from abc import ABC, abstractmethod
from pathlib import Path

from stream_app.demo.processes import Child, free_port


class Server(ABC):
    start_seconds: float = 120

    def __init__(self, folder):
        self.folder = Path(folder).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / "server.log"
        self.port = free_port()
        self.child = None

    @abstractmethod
    def _prepare(self):
        """Make the folder ready and return the command."""

    @abstractmethod
    def _is_ready(self): ...

    def start(self):
        """Return once the server answers. Does nothing if it is running."""
        if self.child and self.child.process.poll() is None:
            return
        self.kill()
        self.child = Child(f"{type(self).__name__} ({self.log})", self._prepare(), self.log)
        try:
            self.child.wait_until(self._is_ready, timeout=self.start_seconds)
        except BaseException:
            self.kill()
            raise

    def stop(self):
        if self.child:
            self.child.stop(grace=30)

    def kill(self):
        if self.child:
            self.child.kill()

    def restart(self):
        """A clean restart. For a crash, call `kill` and then `start`."""
        self.stop()
        self.start()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
