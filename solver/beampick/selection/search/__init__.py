"""The joint search over antennas and served users. docs/search.md explains the method."""

from beampick.selection.search.driver import solve

__all__ = ["solve"]
