"""`python -m orthoplex.server.probe`: the image's health check, which has no curl to call.

It asks the server on this machine whether it is ready, at the port that the variables name.
"""

import ssl
import sys
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection

from .options import PORT, from_environment

HOST = "127.0.0.1"


def unreadiness() -> str | None:
    """Why the server is not ready, or None if it is."""
    text = from_environment("ORTHOPLEX_PORT") or str(PORT)
    if not (text.isdecimal() and 1 <= (port := int(text)) <= 65535):  # it may be a misplaced secret
        return "ORTHOPLEX_PORT must be the server's port, a number from 1 to 65535"
    connection = HTTPConnection(HOST, port, timeout=4)
    if from_environment("ORTHOPLEX_TLS_CERT"):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # the certificate names another host
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = HTTPSConnection(HOST, port, timeout=4, context=context)
    try:
        with closing(connection):
            connection.request("GET", "/readyz")
            answer = connection.getresponse()
            return None if answer.status == 200 else answer.read().decode(errors="replace")
    except (OSError, HTTPException) as error:
        return f"no answer on port {port}: {error}"


if __name__ == "__main__":
    sys.exit(unreadiness())
