"""How a request is turned down, and the check of text that people type."""

import unicodedata

NOT_FOUND = "There is no such page, or no such patient in your care."


class RefusalError(Exception):
    """A request is turned down. The message is for the user, and `details` join it in a JSON answer."""

    def __init__(self, status: int, message: str, retry_after_s: int = 0, **details: object) -> None:
        super().__init__(message)
        self.status, self.message, self.details = status, message, details
        self.headers = {"Retry-After": str(retry_after_s)} if retry_after_s else {}


def checked_text(written: str, what: str, longest: int, needed: bool = False, lines: bool = False) -> str:
    text = written.replace("\r\n", "\n").strip()
    if needed and all(unicodedata.category(each) in ("Cf", "Zs") for each in text):
        raise RefusalError(422, f"Give {what}.")
    if len(text) > longest:
        raise RefusalError(422, f"Shorten {what} to {longest:,} characters.")
    if any(unicodedata.category(each) == "Cc" and not (lines and each in "\n\t") for each in text):
        raise RefusalError(422, f"Take the control characters out of {what}.")
    return text


def fold(text: str) -> str:
    """Return text without its differences of case and encoding, for comparing."""
    return unicodedata.normalize("NFKC", text).casefold().strip()
