"""Describes the services to tools such as grpcurl. As in Qdrant, that needs a key."""

from collections.abc import AsyncIterator, Iterable, Iterator
from typing import Any

import grpc
from google.protobuf.descriptor_pb2 import DescriptorProto, FileDescriptorProto
from grpc_reflection.v1alpha import reflection
from grpc_reflection.v1alpha.reflection_pb2 import ServerReflectionRequest

from ...database.errors import ApiError
from ..access import Guard
from .calls import Context, headers_of, refusal
from .protocol import POOL

NAMES = ("grpc.reflection.v1.ServerReflection", reflection.SERVICE_NAME)  # alike in all else


def reflection_services(guard: Guard, services: list[str]) -> Iterator[grpc.GenericRpcHandler]:
    servicer = reflection.aio.ReflectionServicer(services)

    async def describe(requests: AsyncIterator[Any], context: Context) -> AsyncIterator[bytes]:
        try:
            guard.admit(headers_of(context), "read")
        except ApiError as error:
            await context.abort(*refusal(error).refusal or ())
        async for response in servicer.ServerReflectionInfo(requests, context):
            files = response.file_descriptor_response.file_descriptor_proto
            for place, file in enumerate(map(FileDescriptorProto.FromString, files)):
                _add_json_names(file.package, file.message_type)
                files[place] = file.SerializeToString()
            yield response.SerializeToString()

    handler: Any = grpc.stream_stream_rpc_method_handler(
        describe, ServerReflectionRequest.FromString
    )
    for name in NAMES:
        yield grpc.method_handlers_generic_handler(name, {"ServerReflectionInfo": handler})


def _add_json_names(scope: str, messages: Iterable[DescriptorProto]) -> None:
    """Python's classes leave them out, and grpcurl would print other names than for Qdrant."""
    for message in messages:
        for field in message.field:
            field.json_name = POOL.FindFieldByName(f"{scope}.{message.name}.{field.name}").json_name
        _add_json_names(f"{scope}.{message.name}", message.nested_type)
