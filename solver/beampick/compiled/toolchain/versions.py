"""The kernels extend Numba's compiler, which may change in any release. A newer one is tried all the same."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

_NEWEST_TRIED = (0, 68)


@contextmanager
def blaming_a_newer_numba() -> Iterator[None]:
    """Around code that leans on its insides. Under a release that was tried, a fault is our own."""
    try:
        yield
    except Exception as error:
        found = version("numba")
        if tuple(map(int, found.split(".")[:2])) <= _NEWEST_TRIED:
            raise
        limit = f"{_NEWEST_TRIED[0]}.{_NEWEST_TRIED[1] + 1}"
        detail = (
            f'beampick does not work with Numba {found} ({type(error).__name__}): pip install "numba<{limit}"'
        )
        raise ImportError(detail) from None
