"""Notes are text for people. What a program needs to know about one lies in its type."""


class DataLoss(str):
    """A note which says that data has been lost, such as the end of a file. It is shown as a warning."""


def prefixed(subject: object, note: str) -> str:
    """Return `subject: note`, as a note of the same type."""
    return DataLoss(f"{subject}: {note}") if isinstance(note, DataLoss) else f"{subject}: {note}"
