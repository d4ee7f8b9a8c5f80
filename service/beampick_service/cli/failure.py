"""How a command fails: one line that names the cause and the remedy, and exit status 1."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec


class Failure(Exception):
    """Its text is the line."""


def need_studies(module: str, purpose: str) -> None:
    if find_spec(module) is None:
        raise Failure(f"{purpose} needs {module}: in beampick's folder, run pip install '.[studies]'")


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Turns the system's trouble with a file into a failure that names it."""
    try:
        yield
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        raise
    except OSError as error:
        raise Failure(f"{file}: {error.strerror or error}") from None
