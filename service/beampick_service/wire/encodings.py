"""One document, two encodings, and how HTTP's headers choose between them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from beampick_service.wire.json_text import collect_json, parse_json, write_json
from beampick_service.wire.limits import Limits
from beampick_service.wire.matrices import MatrixForm, MatrixFormat
from beampick_service.wire.message_pack import collect_msgpack, parse_msgpack, write_msgpack
from beampick_service.wire.pieces import Piece


class Encoding(NamedTuple):
    media_type: str
    parse: Callable[[bytes | bytearray, Limits], Any]
    """Raises a `Refusal` for a body that is malformed, or would take too much memory."""
    write: Callable[[Any], Iterator[Piece]]
    collect: Callable[[str, Sequence[list[Piece]]], list[Piece]]
    """Writes `{name: [items]}`, for items that are written already."""
    matrix_form: MatrixForm | None
    """The form of every matrix that is written, unless the writer has a choice."""

    def form_for(self, wanted: MatrixFormat) -> MatrixForm:
        """The form in which `write` takes matrices that are `wanted` in this format."""
        return self.matrix_form or ("deferred_base64" if wanted == "base64" else wanted)


JSON = Encoding("application/json", parse_json, write_json, collect_json, None)
MSGPACK = Encoding("application/msgpack", parse_msgpack, write_msgpack, collect_msgpack, "binary")

_MSGPACK_TYPES = (MSGPACK.media_type, "application/x-msgpack", "application/vnd.msgpack")


def encoding_of(content_type: str) -> Encoding:
    """JSON for any other type, as curl calls a body a form unless it is told otherwise."""
    return MSGPACK if content_type.partition(";")[0].strip().lower() in _MSGPACK_TYPES else JSON


def encoding_for(accept: str) -> Encoding:
    """MessagePack if it is asked for by name, and JSON is not preferred."""
    if "msgpack" not in (accept := accept.lower()):
        return JSON
    offers = [_offer(offer) for offer in accept.replace(" ", "").split(",")]
    known = [offer for offer in offers if offer[0] in (JSON.media_type, *_MSGPACK_TYPES) and offer[1] > 0]
    return encoding_of(max(known, key=lambda offer: offer[1])[0]) if known else JSON


def _offer(text: str) -> tuple[str, float]:
    """A media type and its quality."""
    quality = 1.0
    with suppress(ValueError):
        quality = float(text.partition(";q=")[2].partition(";")[0])
    return text.partition(";")[0], quality
