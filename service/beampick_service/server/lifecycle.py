"""The life of the process: listen, warm up, serve, drain, exit."""

import gc
import logging
import math
import signal
import socket
import sys
import threading
import time
import traceback
from types import FrameType

import uvicorn
from prometheus_client import disable_created_metrics
from threadpoolctl import threadpool_limits

import beampick
from beampick_service.server.app import create_app
from beampick_service.server.connection import Connection
from beampick_service.server.logs import json_logs, log
from beampick_service.server.memory import tune_allocator
from beampick_service.server.service import Service
from beampick_service.server.settings import Settings, SettingsError
from beampick_service.wire.limits import MAX_TIMEOUT_MS


def serve(settings: Settings) -> bool:
    """Serves until a signal asks it to stop. Returns False if the solver could not start."""
    listener = _listen(settings.host, settings.port)
    disable_created_metrics()  # type: ignore[no-untyped-call]
    # By default a thread that runs Python can keep the event loop waiting for 5 ms at every turn.
    sys.setswitchinterval(0.0005)
    tune_allocator()
    with listener, json_logs(settings.log_level):
        server = _Server(Service(settings))
        log("listening", url=_url(listener), version=beampick.__version__, workers=settings.workers)
        threading.Thread(target=server.warm_up, name="warm-up", daemon=True).start()
        server.run([listener])
        log("stopped")
    return not server.failed


class _Server(uvicorn.Server):
    def __init__(self, service: Service) -> None:
        settings = service.settings
        config = uvicorn.Config(
            create_app(service),
            http=Connection,
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=settings.keep_alive_s,
            # For this long after a signal it serves on, closing each connection with its next reply.
            timeout_lame_duck=settings.drain_s,
            timeout_graceful_shutdown=math.ceil(MAX_TIMEOUT_MS / 1e3 + settings.upload_timeout_s),
        )
        super().__init__(config)
        self.service = service
        self.failed = False

    def warm_up(self) -> None:
        began = time.perf_counter()
        try:
            beampick.warm_up(lambda: log("compiling", message=beampick.COMPILE_NOTICE))
        except Exception:
            log("failed", logging.ERROR, traceback=traceback.format_exc())
            self.failed = True
            self._stop(drain=False)
            return
        threadpool_limits(1)  # the workers are the parallelism; by now every BLAS is loaded
        # A full collection over the compiler's objects would stop every request for tens of milliseconds.
        gc.collect()
        gc.freeze()
        self.service.workers.start()
        self.service.warm = True
        log("ready", duration_ms=round((time.perf_counter() - began) * 1e3))

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """SIGTERM drains. Ctrl-C only finishes accepted work, and a second one does not wait for that."""
        self.force_exit |= self.should_exit and sig == signal.SIGINT
        self._stop(drain=sig == signal.SIGTERM and self.service.warm)

    def _stop(self, *, drain: bool) -> None:
        if not drain:
            self.config.timeout_lame_duck = 0
        self.service.draining = self.should_exit = True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        log("draining", seconds=self.config.timeout_lame_duck)
        await super().shutdown(sockets)


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise SettingsError(f"cannot listen on {host}:{port}: {reason}. Change --host or --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
