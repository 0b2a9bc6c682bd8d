"""Calls any gRPC method by its name, with the classes of Qdrant's client."""

import json

import grpc
import httpx
from google.protobuf import descriptor_pool, json_format
from google.protobuf.message_factory import GetMessageClass
from qdrant_client import QdrantClient

SERVICES = ("Points", "Collections", "Snapshots", "Qdrant")
METHODS = {
    f"{service}/{method.name}": method
    for service in SERVICES
    for method in descriptor_pool.Default().FindServiceByName(f"qdrant.{service}").methods
}
OPTIONS = {"grpc.enable_http_proxy": 0, "grpc.max_receive_message_length": -1}
STATUSES = {
    "UNAUTHENTICATED": 401,
    "PERMISSION_DENIED": 403,
    "NOT_FOUND": 404,
    "UNIMPLEMENTED": 501,
}


def grpc_client(server, **more):
    port = server.grpc_port
    return QdrantClient(
        server.url,
        grpc_port=port,
        prefer_grpc=True,
        timeout=60,
        grpc_options=OPTIONS.copy(),
        **more,
    )


def message(method, **fields):
    return GetMessageClass(METHODS[method].input_type)(**fields)


class Rpc:
    """One connection of its own. `rpc("Points/Count", collection_name=...)` gives the answer."""

    def __init__(self, server, key=None, trusted=None, **options):
        options = [*(OPTIONS | {"grpc.use_local_subchannel_pool": 1} | options).items()]
        address = f"127.0.0.1:{server.grpc_port}"
        self.metadata = [("api-key", key)] if key else []
        self.channel = (
            grpc.secure_channel(address, grpc.ssl_channel_credentials(trusted), options)
            if trusted
            else grpc.insecure_channel(address, options)
        )

    def __call__(self, method, **fields):
        return self.send(method, message(method, **fields).SerializeToString())

    def send(self, method, data, **more):
        more = {"timeout": 60, "metadata": self.metadata} | more
        answer = self.channel.unary_unary(f"/qdrant.{method}")(data, **more)
        return GetMessageClass(METHODS[method].output_type).FromString(answer)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.channel.close()


def refusal(call, *arguments, **more):
    """The name of the status that a call fails with, and its message."""
    try:
        answer = call(*arguments, **more)
    except grpc.RpcError as error:
        return error.code().name, error.details()
    raise AssertionError(f"it was answered: {answer}")


def send_rpc(server, key, method, name, fields):
    """As if by HTTP, for the tests that walk every route. In the fields, "NAME" is `name`."""
    named = "collection_name" in METHODS[method].input_type.fields_by_name
    request = message(method, **(fields or {}) | ({"collection_name": name} if named else {}))
    text = json_format.MessageToJson(request).replace("NAME", name)
    data = json_format.Parse(text, type(request)()).SerializeToString()
    try:
        with Rpc(server, key) as rpc:
            answer = rpc.send(method, data)
    except grpc.RpcError as error:
        return httpx.Response(STATUSES.get(error.code().name, 400), json=error.details())
    members = json_format.MessageToDict(answer, preserving_proto_field_name=True)
    return httpx.Response(200, text=json.dumps(members))
