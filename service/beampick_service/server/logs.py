"""The log: one JSON object a line on standard output, written off the event loop."""

import logging
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import orjson

_FLUSH_INTERVAL_S = 0.05
_logger = logging.getLogger("beampick_service")
# Bounded: if nothing reads the output, the oldest lines are lost and requests go on.
_lines: deque[bytes] = deque(maxlen=20_000)


def log(event: str, level: int = logging.INFO, /, **fields: object) -> None:
    if _logger.isEnabledFor(level):
        line = {"time": datetime.now(UTC), "level": logging.getLevelName(level).lower(), "event": event}
        _lines.append(orjson.dumps(line | fields, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_UTC_Z))


class _LibraryHandler(logging.Handler):
    """Puts what uvicorn and other libraries log into the same stream."""

    def emit(self, record: logging.LogRecord) -> None:
        message = self.format(record).encode(errors="replace").decode()
        log("message", record.levelno, logger=record.name, message=message)


@contextmanager
def json_logs(level: str) -> Iterator[None]:
    """Writes the log for as long as the context lasts."""
    _logger.setLevel(level.upper())
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[_LibraryHandler()], force=True)
    logging.captureWarnings(True)
    closing = threading.Event()
    writer = threading.Thread(target=_write, args=(closing,), name="log", daemon=True)
    writer.start()
    try:
        yield
    finally:
        closing.set()
        writer.join(timeout=1)


def _write(closing: threading.Event) -> None:
    # A file object of its own: were it blocked inside sys.stdout, the interpreter could not exit.
    with suppress(OSError), open(1, "wb", closefd=False) as output:
        while not closing.wait(_FLUSH_INTERVAL_S) or _lines:
            output.write(b"".join([_lines.popleft() for _ in range(len(_lines))]))
            output.flush()
