import json

from beampick_service.wire.example import SOLVE_EXAMPLE


def command() -> None:
    """Print a small request, to edit or to post as it is."""
    fields = (f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in SOLVE_EXAMPLE.items())
    print("{", ",\n".join(fields), "}", sep="\n")
