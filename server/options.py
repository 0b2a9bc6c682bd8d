"""What a server is started with. cli/server/serve.py says what each option means."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

PORT = 7373
CLIENT_SECONDS = 20  # several retransmissions of a lost packet
BACKUP_HOURS, BACKUP_KEEP = 24, 7  # with --backup-to, unless their flags say otherwise
SHARDS = 2  # with --dask, unless --shards says otherwise
# Kubernetes puts NAME_PORT=tcp://10.0.0.1:7373 into a pod for each Service, as Docker does for each
# link. Their other variables (NAME_SERVICE_*, NAME_PORT_*, NAME_NAME, NAME_ENV_*) are none of ours.
SERVICE_LINK = re.compile(r"(tcp|udp|sctp)://\S+:\d+")


def from_environment(variable: str) -> str | None:
    """Its value, unless that is empty or was put there for a Service or link of our name."""
    value = os.environ.get(variable, "")
    is_link = variable.endswith("_PORT") and SERVICE_LINK.fullmatch(value)
    return None if is_link else value or None


class CannotStart(Exception):
    """With a message that tells the user what to change."""


@dataclass(frozen=True)
class Options:
    """One member for each flag. A time of 0 on the command line is infinity here."""

    host: str
    port: int
    grpc_port: int | None
    data_dir: Path
    database: str | None = field(repr=False)
    workers: int
    demo: bool
    dask: str | None
    shards: int | None
    stale_reads: bool
    model: Mapping[str, str] = field(repr=False)  # where each name is

    api_key: str = field(repr=False)
    read_key: str = field(repr=False)
    no_auth: bool
    allow_hosts: tuple[str, ...]
    allow_origins: tuple[str, ...]
    tls_cert: Path | None
    tls_key: Path | None

    max_body_mib: int
    max_requests: int
    client_seconds: float
    work_seconds: float
    max_lag_seconds: float
    snapshot_seconds: int

    backup_to: str | None
    backup_hours: float | None
    backup_keep: int | None

    log_level: str
    log_format: str
    access_log: bool
    slow_ms: int | None
