"""Changes to a set of served users."""

from beampick.arrays import Flags
from beampick.compiled.jit import inline

Move = tuple[int, int]  # the user that leaves and the one that joins
NOBODY = -1


@inline
def toggle(served: Flags, move: Move) -> None:
    """Makes the move, or takes it back."""
    for user in move:
        if user != NOBODY:
            served[user] = not served[user]
