"""How large a request may be."""

from pydantic import BaseModel, PositiveInt

MAX_TIMEOUT_MS = 60_000
_CHANNEL_ENTRIES = 2**21
_SAMPLES = 20_000  # the most that the library takes
_SOUNDINGS = 64  # likewise, of one terminal in a request


class Limits(BaseModel):
    """The size limits, each of which an operator can change."""

    max_body_bytes: PositiveInt = 48 * 2**20  # holds the most entries in base64
    max_antennas: PositiveInt = 1024
    max_users: PositiveInt = 128
    max_eavesdroppers: PositiveInt = 64
    max_subcarriers: PositiveInt = 4096
    max_channel_entries: PositiveInt = _CHANNEL_ENTRIES
    max_batch_problems: PositiveInt = 1024

    @property
    def longest_list(self) -> int:
        """Of values given per antenna or per terminal."""
        return max(self.max_antennas, self.max_users, self.max_eavesdroppers)

    @property
    def most_soundings(self) -> int:
        """In one call to a cell: as many as the largest request to solve holds."""
        return _SOUNDINGS * (self.max_users + self.max_eavesdroppers)

    @property
    def most_items(self) -> int:
        """In any one list of a body. Generous, so that a near miss is read and refused by its own limit."""
        return 2 * max(self.longest_list, self.max_subcarriers, self.max_batch_problems, _SAMPLES)

    @property
    def most_values(self) -> float:
        """In a body, keys included. The wordiest form of a matrix spends four on an entry."""
        return 4.5 * max(self.max_channel_entries, _CHANNEL_ENTRIES)

    @property
    def most_objects(self) -> float:
        """Lists, objects and strings in a body. Parsed, each takes up to 240 bytes of memory."""
        return 1.25 * max(2**20, min(self.max_channel_entries, self.max_body_bytes / 48))
