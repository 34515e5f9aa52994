"""Whether a Redis is fit for us. It changes nothing."""

from collections.abc import Iterator
from typing import Any

from redis.exceptions import ResponseError

from stream_app.config import Config
from stream_app.errors import SettingError, StateError
from stream_app.store.connection import Store
from stream_app.store.records import Diagnosis
from stream_app.store.service import check_layout

LEAST_VERSION = 7
_COMMANDS = ("GET k", "SET k v", "DEL k", "HGETALL k", "HSET k f v", "HDEL k f", "XADD k * f v")
_REFUSED = """#!lua flags=no-writes
local refused = {}
for _, line in ipairs(ARGV) do
    local words = {}
    for word in line:gmatch('%S+') do table.insert(words, word == 'k' and KEYS[1] or word) end
    if not redis.acl_check_cmd(unpack(words)) then table.insert(refused, words[1]) end
end
return refused
"""
_NEARLY_FULL = 0.9


async def examine_redis(config: Config, store: Store) -> list[Diagnosis]:
    try:
        info = await store.redis.info()
    except ResponseError:  # some hosted servers do not allow INFO
        text = "it refuses INFO, so eviction and persistence go unchecked"
        found = [Diagnosis("warning", "unchecked", "Redis", text, "allow +info")]
    else:
        found = list(_of_server(config, info))
        if any(diagnosis.code == "version" for diagnosis in found):
            return found
    try:
        script = store.redis.register_script(_REFUSED)
        names = await script([store.keys.of_partition("cursor", 0)], _COMMANDS)
        refused = b", ".join(names).decode()
        await check_layout(store, config.partitions, pin=False)
    except ResponseError as error:
        refused = f"a command: {error}"
    except (SettingError, StateError) as error:
        found.append(Diagnosis("fatal", "layout", "Redis", str(error), "or use another prefix"))
    if refused:
        fix = "`fleetband doctor --plan` prints the rights"
        found.append(Diagnosis("fatal", "rights", "Redis", f"it refuses {refused}", fix))
    return found


def redis_rights(config: Config) -> str:
    """In the words of ACL SETUSER."""
    return (
        f"~{config.prefix}* +@read +@write +@scripting +@transaction +@connection -@dangerous +info"
    )


def _of_server(config: Config, info: dict[str, Any]) -> Iterator[Diagnosis]:
    version, limit = str(info.get("redis_version", LEAST_VERSION)), info.get("maxmemory")
    if int(version.split(".")[0]) < LEAST_VERSION:
        cure = f"use {LEAST_VERSION} or newer"
        yield Diagnosis("fatal", "version", "Redis", f"it is version {version}", cure)
    if info.get("role") == "slave":
        fix = "give its master's address, or a redis+sentinel:// URL"
        yield Diagnosis("fatal", "replica", "Redis", "it is a replica", fix)
    elif config.sentinels and info.get("connected_slaves") == 0:
        text = "its master has no replica to fail over to"
        yield Diagnosis("warning", "replication", "Redis", text, "start one")
    if limit and str(info.get("maxmemory_policy")).startswith("allkeys"):
        text = "it may evict our keys, which costs a rebuild"
        yield Diagnosis("warning", "eviction", "Redis", text, "set maxmemory-policy to noeviction")
    if limit and info.get("used_memory", 0) > _NEARLY_FULL * limit:
        text = "its memory is nearly full, and nothing is published once it is"
        yield Diagnosis("error", "memory", "Redis", text, "raise maxmemory")
    if not info.get("aof_enabled"):
        text = "it has no append-only file, so a restart costs a rebuild"
        yield Diagnosis("warning", "persistence", "Redis", text, "set appendonly to yes")
