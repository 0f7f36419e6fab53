"""Searching the node types by their names, synonyms, descriptions and declarations."""

from collections.abc import Mapping

from .synonyms import fold, synonyms_of, words_of

_ENDINGS = ("ing", "ed", "es", "e", "s")
_SHORTEST_STEM = 3


def search(query: str, pages: Mapping[str, str], by_prefix: bool) -> list[str]:
    """Return the types whose reference pages have every word, the best first. `by_prefix` lets a word be cut short."""
    wanted = {_stem(word) for word in words_of(query)}

    def has(text: str, word: str) -> bool:
        stems = map(_stem, words_of(text))
        is_cut = by_prefix and len(word) > _SHORTEST_STEM
        return any(stem.startswith(word) if is_cut else stem == word for stem in stems)

    def rank(name: str) -> float:
        synonyms = synonyms_of(name)
        if fold(query) in map(fold, [name, *synonyms]):
            return 0
        # A page begins with its heading and a summary.
        texts = [name, " ".join(pages[name].split("\n\n")[:2]), " ".join(synonyms), pages[name]]
        found = [[has(text, word) for text in texts] for word in wanted]
        return sum(1 + places.index(True) for places in found) if found and all(map(any, found)) else -1

    ranks = {name: rank(name) for name in pages}
    return sorted((name for name in pages if ranks[name] >= 0), key=ranks.__getitem__)


def _stem(word: str) -> str:
    """Make `smooths`, `smoothed` and `smoothing` one word."""
    ending = "" if word.endswith("ss") else next((each for each in _ENDINGS if word.endswith(each)), "")
    return word.removesuffix(ending) if len(word) - len(ending) >= _SHORTEST_STEM else word
