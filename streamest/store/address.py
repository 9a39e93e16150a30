"""From a URL to a redis-py client. No message from here contains a password."""

import re
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio import Redis, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from streamest.errors import InvalidInput

# No blocking read may last longer; the socket's timeout would cut it short.
LONGEST_BLOCK = 10.0
# Each study and each long poll blocks on a connection of its own.
_CONNECTIONS = 4096
_SHAPE = re.compile(r"(unix|rediss?)(?:\+(sentinel|cluster))?://(?:([^/?#]*)@)?([^/?#@]*)([^?#@]*)(\?[^#@]*)?")
_TLS_OPTIONS = {"ssl_ca_certs", "ssl_certfile", "ssl_keyfile", "ssl_cert_reqs", "ssl_check_hostname"}
_OPTIONS = {"db", "username", "password", "sentinel_username", "sentinel_password", "client_name", "host", "port"}
_BAD_URL = (
    "--redis is no usable URL; write redis://[USER:PASSWORD@]HOST:PORT[/DB], or rediss://, unix://, "
    "redis+sentinel:// or redis+cluster://, and percent-encode any of @ / ? # in a password."
)


def _hosts(text: str, default_port: int) -> list[tuple[str, int]]:
    parts = [urlsplit("//" + host) for host in text.split(",")]
    return [(part.hostname or "localhost", part.port or default_port) for part in parts]


def open_client(url: str) -> tuple[Redis | RedisCluster, str]:
    """Returns the client, and the address as it may be shown."""
    match = _SHAPE.fullmatch(url.strip())
    if re.fullmatch(r"[\w.-]+(:\d+)?(/\d+)?", url.strip()) and url.strip()[-1].isdigit():
        raise InvalidInput(f"--redis needs a scheme; write redis://{url.strip()}")
    if match is None:
        raise InvalidInput(_BAD_URL)
    scheme, kind, login, hosts, path, query = (part or "" for part in match.groups())
    service = ""
    if kind == "sentinel":
        service, _, path = path.lstrip("/").partition("/")
        path = "/" + path
    try:
        nodes = _hosts(hosts, 26379 if kind == "sentinel" else 6379)
        single = f"{scheme}://{login + '@' if login else ''}{hosts.split(',')[0]}{path}{query}"
        given: dict[str, Any] = dict(parse_url(single))
    except ValueError:
        raise InvalidInput(_BAD_URL) from None
    if (len(nodes) > 1 and not kind) or (kind and scheme == "unix") or (kind == "sentinel" and not service):
        raise InvalidInput(_BAD_URL)
    if scheme != "unix" and not re.fullmatch(r"/?\d*", path):
        raise InvalidInput(_BAD_URL)

    known = _OPTIONS | (_TLS_OPTIONS if scheme == "rediss" else set())
    if set(given) - known - {"connection_class", "path"}:
        raise InvalidInput(f"--redis has an unknown option after '?'; use only {', '.join(sorted(known))}.")
    given.pop("connection_class", None)
    sentinel_login = {name: given.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    link: dict[str, Any] = {
        "protocol": 2,
        # A retry after a lost reply would run a write twice.
        "retry": Retry(NoBackoff(), 0),
        "socket_timeout": LONGEST_BLOCK + 3,
        "socket_connect_timeout": 3,
        "max_connections": _CONNECTIONS,
        "ssl": scheme == "rediss",
        **{name: given.pop(name) for name in _TLS_OPTIONS & set(given)},
    }
    shown = f"{scheme}{'+' + kind if kind else ''}://{hosts}{'/' + service if service else path}"
    if not kind:
        return Redis(unix_socket_path=given.pop("path", None), **link, **given), shown
    given = {name: value for name, value in given.items() if name not in ("host", "port")}
    if kind == "cluster":
        if given.get("db"):
            raise InvalidInput("a cluster has only database 0; drop the number from --redis.")
        return RedisCluster(startup_nodes=[ClusterNode(*node) for node in nodes], **link, **given), shown
    sentinels = Sentinel(nodes, sentinel_kwargs=link | sentinel_login | {"socket_timeout": 2}, **link, **given)
    return sentinels.master_for(unquote(service)), shown


def without_passwords(text: str) -> str:
    """Hides the passwords in a message that echoes what the user typed."""
    return re.sub(r"(password=)\S+", r"\1***", re.sub(r"://(?!\[USER:PASSWORD@)\S*@", "://***@", text))
