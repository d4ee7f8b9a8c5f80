"""How large a request may be."""

from pydantic import BaseModel, PositiveInt

MAX_TIMEOUT_MS = 60_000


class Limits(BaseModel):
    """The size limits, each of which an operator can change."""

    max_body_bytes: PositiveInt = 32 * 2**20
    max_antennas: PositiveInt = 1024
    max_users: PositiveInt = 64
    max_eavesdroppers: PositiveInt = 64
    max_subcarriers: PositiveInt = 512
    max_channel_entries: PositiveInt = 2**20
    max_batch_problems: PositiveInt = 1024

    @property
    def longest_list(self) -> int:
        """Of values given per antenna or per terminal."""
        return max(self.max_antennas, self.max_users, self.max_eavesdroppers)
