"""The yardstick for the request path: a FastAPI route that takes a solve's body and does nothing."""

import multiprocessing
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Matrix(BaseModel):
    re: list[list[float]]
    im: list[list[float]]


class Request(BaseModel):
    user_channels: Matrix
    eavesdropper_channels: Matrix
    rf_chains: int
    power_w: float
    noise_w: float


@app.post("/v1/solve")
async def solve(request: Request) -> dict[str, int]:
    return {"rf_chains": request.rf_chains}


@contextmanager
def bare_service() -> Iterator[str]:
    """Runs the route in a process of its own, with no access log, and gives its URL."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        process = multiprocessing.get_context("spawn").Process(target=_serve, args=(listener,))
        process.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            process.terminate()
            process.join()


def _serve(listener: socket.socket) -> None:
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
