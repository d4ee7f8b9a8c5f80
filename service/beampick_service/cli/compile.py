"""`beampick compile`: kernels for an image or a read-only install."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import beampick
from beampick_service.cli.failure import naming


def command(
    folder: Annotated[Path, Argument(envvar="BEAMPICK_CACHE_DIR", help="Where the kernels go.")],
) -> None:
    """Compile portable kernels, for an image or a read-only install."""
    with naming(folder):
        families = beampick.compile_kernels(folder)
    print(f"Kernels for {' and '.join(families) or 'this processor'} are ready.")
    print(f"To use them, set BEAMPICK_CACHE_DIR={folder.resolve()}")
