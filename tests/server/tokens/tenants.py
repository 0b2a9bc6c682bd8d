"""Collections that two tenants share, and requests to them by a route's name."""

import json
import re

from orthoplex.client import make_token
from tests.server.grpc.calling import send_rpc
from tests.server.tokens.routes import A, point
from tests.serving import KEY

KINDS = {"sparse": {"kind": "sparse", "idf": True}, "multi": {"kind": "multi", "dim": 2}}


def token(name, access="rw", filter=A, also=()):
    entry = {"collection": name, "access": access} | ({"filter": filter} if filter else {})
    return make_token(KEY, [entry, *also])


def filled(api, ids=range(90)):
    remote = api.create(4, vectors=KINDS)
    remote.call("insert", points=[*map(point, ids)])
    return remote


def send(api, key, route, name, body=None):
    """An integer in place of a body is the id in the path."""
    method, path = route.split()
    if method == "RPC":
        return send_rpc(api.server, key, path.removesuffix("/{name}"), name, body)
    values = {"name": name, "id": body, "vector": "multi", "field": "body", "snapshot": "s"}
    path = re.sub(r"\{(\w+)[:\w]*\}", lambda found: str(values[found[1]]), path)
    content = json.dumps(body).replace("NAME", name) if isinstance(body, dict) else None
    return api.request(method, path, content=content, headers={"api-key": key})
