"""`beampick compile`: kernels for an image or a read-only install."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

import beampick


def command(
    folder: Annotated[Path, Argument(envvar="BEAMPICK_CACHE_DIR", help="Where the kernels go.")],
) -> None:
    """Compile portable kernels, for an image or a read-only install."""
    try:
        families = beampick.compile_kernels(folder)
    except OSError as error:
        reason = f"{folder}: {error.strerror}" if error.strerror else error
        print(f"beampick: {reason}", file=sys.stderr)
        raise Exit(1) from None
    print(f"Kernels for {' and '.join(families) or 'this processor'} are ready.")
    print(f"To use them, set BEAMPICK_CACHE_DIR={folder.resolve()}")
