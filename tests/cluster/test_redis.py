"""Sentinel with a real failover, and the kinds of Redis that are refused by name."""

import asyncio

import pytest
import redis

from stream_app.config import Config
from stream_app.demo.processes import LOOPBACK, free_port
from stream_app.errors import ServiceError
from stream_app.store.connection import open_store
from stream_app.store.diagnosis import examine_redis, redis_rights
from tests.faults.trial import Trial
from tests.servers.administrator import until
from tests.servers.redis import RedisServer, SentinelServer

pytestmark = pytest.mark.servers


def faults(**values):
    async def examine():
        async with open_store(config := Config(**values)) as store:
            return await examine_redis(config, store)

    return {(found.severity, found.code) for found in asyncio.run(examine())}


def test_a_failover_that_loses_writes_loses_no_output(kafka, prefix, tmp_path):
    """The worker has only the rights that the plan gives it, too."""
    rights = redis_rights(Config(prefix=prefix)).split()
    common = ["--repl-diskless-sync-delay", "0", "--user", "fleetband", "on", ">s3cret", *rights]
    with (
        RedisServer(tmp_path / "master", arguments=common) as master,
        RedisServer(
            tmp_path / "replica", arguments=[*common, "--replicaof", LOOPBACK, str(master.port)]
        ) as replica,
        redis.Redis.from_url(master.url) as old,
    ):
        until(lambda: old.info().get("slave0", {}).get("state") == "online")
        assert faults(redis=replica.url) == {("fatal", "replica")}
        with SentinelServer(tmp_path / "sentinel", master, "s3ntinel") as sentinel:
            hosts = f"{LOOPBACK}:{free_port()},{LOOPBACK}:{sentinel.port}"  # the first is down
            url = f"redis+sentinel://fleetband:s3cret@{hosts}/main/0"
            with pytest.raises(ServiceError, match=r"no sentinel .* redis_sentinel_password"):
                faults(redis=url)
            with pytest.raises(ServiceError, match="If it is a sentinel"):
                faults(redis=f"redis://:s3ntinel@{LOOPBACK}:{sentinel.port}")
            values = {"redis": url, "redis_sentinel_password": "s3ntinel", "prefix": prefix}
            assert faults(**values) == set()

            with Trial(tmp_path, kafka=kafka.address, **values) as trial:
                worker = trial.start_worker()
                trial.feed(0.4)
                trial.drain(worker)
                old.execute_command("ACL", "SETUSER", "default", "-psync", "-sync")
                old.client_kill_filter(_type="replica")  # so that it falls behind
                trial.feed(0.5)
                trial.drain(worker)
                with trial.feeding(0.8, seconds=1):
                    master.kill()
                assert trial.finish(worker).problems == []
            assert "+switch-master" in sentinel.log.read_text()
    assert "rebuilding" in worker.log.read_text() and "s3" not in worker.log.read_text()


def test_a_cluster_is_refused_by_name(tmp_path):
    arguments = ["--cluster-enabled", "yes", "--cluster-port", str(free_port())]
    with (
        RedisServer(tmp_path, arguments=arguments) as node,
        redis.Redis.from_url(node.url) as client,
    ):
        for is_formed in (False, True):
            if is_formed:
                client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16383)
            with pytest.raises(ServiceError, match="is a Redis Cluster, which is not supported"):
                faults(redis=node.url)


def test_eviction_memory_rights_and_another_layout_are_found(redis_server):
    url = redis_server.url
    assert faults(redis=url) == set()
    with redis.Redis.from_url(url) as client:
        assert client.dbsize() == 0
        client.hset("fleetband.layout", mapping={"version": 1, "partitions": 3})
        assert faults(redis=url) == {("fatal", "layout")}
        assert faults(redis=url, partitions=3) == set()
        assert client.hget("fleetband.layout", "version") == b"1"  # or earlier workers would stop
        client.flushall()
        for number, (rule, fault) in enumerate(
            {
                "-@write": ("fatal", "rights"),
                "-@scripting": ("fatal", "rights"),
                "-info": ("warning", "unchecked"),
            }.items()
        ):
            client.execute_command("ACL", "SETUSER", f"u{number}", "on", ">p", "~*", "+@all", rule)
            assert faults(redis=url.replace("//", f"//u{number}:p@")) == {fault}
        client.config_set("maxmemory-policy", "allkeys-lru")
        client.config_set("maxmemory", client.info()["used_memory"])
        assert faults(redis=url) == {("error", "memory"), ("warning", "eviction")}
