"""One worker's gRPC server, on the event loop that HTTP is served on."""

import asyncio
import socket
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import grpc
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1.health_pb2 import HealthCheckResponse

from ..admission import SMALL_BODY, Target
from ..http.accepting import HttpServer
from ..options import CannotStart, Options
from ..qdrant.service import ABOUT
from .calls import Calls, Context, Method
from .certificates import credentials
from .methods import routes
from .protocol import POOL, SERVICES
from .reflection import reflection_services

HEALTH = "grpc.health.v1.Health"
FEWEST_STREAMS = 100  # as HTTP/2 advises
LAST_SECONDS = 0.5  # at a stop, for the last small answers to leave


class HttpAndGrpcServer(HttpServer):
    """The two start and stop together, and share one `Admission`."""

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup()
        self._calls = Calls(self.lifespan.state["admission"])
        options, host = self._calls.admission.options, self._listener.getsockname()[0]
        self._most_connections //= 2  # the two share the process's descriptors
        settings = _settings(options, self._most_connections)
        self._grpc = grpc.aio.server(handlers=[*self._services()], options=settings)
        address = f"{f'[{host}]' if ':' in host else host}:{options.grpc_port}"
        try:
            if cert := options.tls_cert:
                self._grpc.add_secure_port(address, credentials(cert, options.tls_key))
            else:
                self._grpc.add_insecure_port(address)
        except RuntimeError:
            raise CannotStart(f"cannot serve gRPC on {address}: the port is taken") from None
        await self._grpc.start()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Uvicorn waits for its tasks before it lets go of the database."""
        stopping = asyncio.create_task(self._stop_grpc())
        self.server_state.tasks.add(stopping)
        stopping.add_done_callback(self.server_state.tasks.discard)
        await super().shutdown()

    async def _stop_grpc(self) -> None:
        """gRPC alone would also wait for each idle client to notice, which may take its time."""
        refusing = asyncio.create_task(self._grpc.stop(self.config.timeout_graceful_shutdown))
        while unfinished := self._calls.unfinished:
            await asyncio.gather(*unfinished, return_exceptions=True)  # cancelled with this task
            await asyncio.sleep(0)  # for them to leave the set
        await self._grpc.stop(LAST_SECONDS)
        await refusing

    def _services(self) -> Iterator[grpc.GenericRpcHandler]:
        """Each method is declared to take a stream, so that its message is read only when asked."""
        handlers: dict[str, Callable[..., Any]] = {"/qdrant.Qdrant/HealthCheck": _version}
        served = routes()
        for service in SERVICES:
            methods: dict[str, Any] = {}
            for method in service.methods:
                if (path := f"/{service.full_name}/{method.name}") in served:
                    handlers[path] = Method(self._calls, path, method, served[path]).handle
                handler = handlers.get(path, partial(_unsupported, path))
                methods[method.name] = grpc.stream_unary_rpc_method_handler(handler)
            yield grpc.method_handlers_generic_handler(service.full_name, methods)
        names = [service.full_name for service in SERVICES]
        check: Any = grpc.stream_unary_rpc_method_handler(self._readiness)
        yield grpc.method_handlers_generic_handler(HEALTH, {"Check": check})
        yield from reflection_services(self._calls.admission.guard, [HEALTH, *names])

    async def _readiness(self, _: object, context: Context) -> bytes:
        """What `/readyz` says, whichever service is asked about."""
        route, _ = self.lifespan.state["router"].find("GET", "/readyz")
        ready = await route.answer(self._calls.admission, Target({}, b"", {}), b"", bool)
        status = "SERVING" if ready.status_code == 200 else "NOT_SERVING"
        return bytes(HealthCheckResponse(status=status).SerializeToString())


async def _version(_: object, context: Context) -> bytes:
    """What `/` says. Clients compare the version with their own when they connect."""
    reply = GetMessageClass(POOL.FindMessageTypeByName("qdrant.HealthCheckReply"))
    return reply(**ABOUT).SerializeToString()


async def _unsupported(path: str, _: object, context: Context) -> None:
    await context.abort(grpc.StatusCode.UNIMPLEMENTED, f"Orthoplex does not support {path[1:]}")


def _settings(options: Options, connections: int) -> list[tuple[str, int]]:
    return [
        ("grpc.so_reuseport", options.workers > 1),
        ("grpc.max_receive_message_length", min(options.max_body_mib << 20, 2**31 - 1)),
        ("grpc.max_allowed_incoming_connections", connections),
        ("grpc.server_handshake_timeout_ms", int(min(1000 * options.client_seconds, 120_000))),
        # A client then queues a burst of calls on its connection, where we would refuse them.
        ("grpc.max_concurrent_streams", max(options.max_requests, FEWEST_STREAMS)),
        ("grpc.http.overload_protection", False),  # it counts answered calls too, and refuses some
        # What a call may send before its turn. Left to itself, gRPC lets that grow to megabytes.
        ("grpc.http2.bdp_probe", False),
        ("grpc.http2.lookahead_bytes", SMALL_BODY),
        # Qdrant's Go client pings an idle connection every 10 seconds, which gRPC would end it for.
        ("grpc.keepalive_permit_without_calls", True),
        ("grpc.http2.max_ping_strikes", 0),
        ("grpc.keepalive_time_ms", 60_000),  # finds the clients that have vanished
    ]
