"""Changes to a set of served streams."""

from beampick.arrays import Flags
from beampick.compiled.jit import inline

Move = tuple[int, int]  # the stream that leaves and the one that joins
NOBODY = -1


@inline
def toggle(served: Flags, move: Move) -> None:
    """Makes the move, or takes it back."""
    for stream in move:
        if stream != NOBODY:
            served[stream] = not served[stream]
