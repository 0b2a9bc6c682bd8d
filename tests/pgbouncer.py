"""A real pooler in transaction mode, on a free loopback port."""

import os
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from tests.postgres import NOBODY, PASSWORD, free_port
from tests.programs import program

SETTINGS = """
[databases]
* = host=127.0.0.1 port={behind}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users.txt
pool_mode = transaction
"""


@contextmanager
def pooled(url):
    """Runs pgbouncer before a database of `tests.postgres`, and yields the URL through it."""
    command = [program("pgbouncer", "/usr/sbin/pgbouncer"), "--quiet", "pgbouncer.ini"]
    behind, port = urlsplit(url).port, free_port()
    user = NOBODY if os.geteuid() == 0 else None  # it will not run as root
    with tempfile.TemporaryDirectory(prefix="orthoplex-pgbouncer-") as folder:
        if user is not None:
            os.chown(folder, user, user)
        Path(folder, "users.txt").write_text(f'"postgres" "{PASSWORD}"\n')
        Path(folder, "pgbouncer.ini").write_text(SETTINGS.format(behind=behind, port=port))
        with subprocess.Popen(command, cwd=folder, user=user, group=user) as pooler:
            try:
                while True:
                    assert pooler.poll() is None, "pgbouncer did not start"
                    with suppress(ConnectionRefusedError):
                        socket.create_connection(("127.0.0.1", port)).close()
                        break
                    time.sleep(0.02)
                yield url.replace(f":{behind}/", f":{port}/")
            finally:
                pooler.kill()
