"""What a source gives, sorted by port, and its form in a checkpoint."""

from typing import Any, TypeAlias

from .streams import Events, Missing, Samples, as_samples

Piece: TypeAlias = Samples | Missing | Events
#: What one read gave: the pieces for each output port.
Chunk: TypeAlias = list[list[Piece]]


def plain_piece(piece: Piece) -> object:
    if isinstance(piece, Events):
        return {"columns": piece.columns, "until": piece.until}
    return [piece.samples, piece.reason, piece.estimated] if isinstance(piece, Missing) else piece


def restored_piece(plain: Any) -> Piece:
    if isinstance(plain, dict):
        return Events.of(**plain)
    return Missing(*plain) if isinstance(plain, list) else as_samples(plain)
