"""Real Apache Kafka: one node or several, in KRaft mode."""

from concurrent.futures import ThreadPoolExecutor

from stream_app.demo.processes import LOOPBACK, Child, free_port
from tests.servers.jars import classpath
from tests.servers.server import Server

CLUSTER_ID = "ZmxlZXRiYW5kLXRlc3RzAA"
JAVA = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
STARTED = b"Kafka Server started"

PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "log.cleaner.dedupe.buffer.size": 8 * 2**20,
    "log.index.size.max.bytes": 2**18,
    # After a kill, the broker cannot register again until its old session has run out.
    "broker.heartbeat.interval.ms": 250,
    "broker.session.timeout.ms": 4000,
}

LOGGING = {
    "appender.out.type": "Console",
    "appender.out.name": "out",
    "appender.out.layout.type": "PatternLayout",
    "appender.out.layout.pattern": "%d %p %c{1} %m%n",
    "rootLogger.level": "INFO",
    "rootLogger.appenderRef.out.ref": "out",
}


class KafkaServer(Server):
    """`address` is always plain text.

    `listeners` names further security protocols, such as "SASL_SSL", each served at
    `addresses[protocol]`. `properties` add to or replace the server's, and are read at each start.
    `format_arguments` go to the storage tool, such as `--add-scram`.
    """

    def __init__(self, folder, *, properties=None, listeners=(), format_arguments=()):
        super().__init__(folder)
        self.address = f"{LOOPBACK}:{self.port}"
        self.addresses = {"PLAINTEXT": self.address}
        self.addresses |= {protocol: f"{LOOPBACK}:{free_port()}" for protocol in listeners}
        self.format_arguments = format_arguments
        self.controller = controller = f"{LOOPBACK}:{free_port()}"
        served = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        self.properties = {
            **PROPERTIES,
            "log.dirs": self.folder / "data",
            "listeners": f"{served},CONTROLLER://{controller}",
            "advertised.listeners": served,
            "listener.security.protocol.map": ",".join(
                ["CONTROLLER:PLAINTEXT", *(f"{name}:{name}" for name in self.addresses)]
            ),
            "controller.quorum.voters": f"1@{controller}",
            **(properties or {}),
        }

    def _prepare(self):
        settings = _write(self.folder / "server.properties", self.properties)
        logging = _write(self.folder / "log4j2.properties", LOGGING)
        java = [*JAVA, f"-Dlog4j2.configurationFile={logging}", "-cp", classpath()]
        if not (self.folder / "data" / "meta.properties").exists():
            command = [*java, "kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", settings]
            with Child(
                "Kafka's storage tool", [*command, *self.format_arguments], self.log
            ) as tool:
                if tool.process.wait(120):
                    tool.check()
        self._earlier_starts = self.log.read_bytes().count(STARTED)
        return [*java, "kafka.Kafka", settings]

    def _is_ready(self):
        return self.log.read_bytes().count(STARTED) > self._earlier_starts


def kafka_cluster(folder, brokers, controllers):
    """Nodes that have not been started. The first `controllers` of them form the quorum."""
    nodes = [KafkaServer(folder / f"kafka-{number}") for number in range(1, brokers + 1)]
    voters = ",".join(f"{n}@{node.controller}" for n, node in enumerate(nodes[:controllers], 1))
    for number, node in enumerate(nodes, 1):
        node.properties |= {
            "node.id": number,
            "controller.quorum.voters": voters,
            "offsets.topic.replication.factor": brokers,
        }
        if number > controllers:
            node.properties["process.roles"] = "broker"
            node.properties["listeners"] = node.properties["advertised.listeners"]
    return nodes


def start_together(nodes):
    with ThreadPoolExecutor(len(nodes)) as pool:
        list(pool.map(KafkaServer.start, nodes))


def _write(path, properties):
    path.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
    return path
