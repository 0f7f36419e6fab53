"""Versions of a node's saved state, and the steps from each to the next."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

#: It takes the freshly started node and a saved state, and returns the next version's state or a Relearning.
Migration: TypeAlias = Callable[[Any, Any], Any]

# No attribute can have this name.
_KEY = "flowcore migrations"


@dataclass(frozen=True)
class Relearning:
    """What a migration returns if it could not carry everything over. `what` names the rest, for a note.

    The engine then leaves out any event that the node dates within the time that it had already covered.
    """

    state: Any
    what: str


def declare_migrations(kind: type, migrations: Sequence[Migration]) -> None:
    setattr(kind, _KEY, tuple(migrations))


def _declared(kind: type) -> dict[str, Sequence[Migration]]:
    return {base.__name__: vars(base)[_KEY] for base in reversed(kind.__mro__) if vars(base).get(_KEY)}


def state_versions(kind: type) -> dict[str, int]:
    """Return the version of the class, and of each base that has migrations. Any other base is at version 1."""
    return {kind.__name__: 1} | {name: 1 + len(steps) for name, steps in _declared(kind).items()}


def migrate(node: object, versions: Mapping[str, int], state: Any) -> tuple[Any, list[str]]:
    """Return a saved state in the present version, and all that the node must learn again. Bases go first."""
    present = state_versions(type(node))
    for name, version in versions.items():
        if version > present.get(name, 1):
            raise ValueError(f"the state of {name} has version {version}, which this code does not know")
    forgotten = []
    for name, steps in _declared(type(node)).items():
        for step in steps[versions.get(name, 1) - 1 :]:
            state = step(node, state)
            if isinstance(state, Relearning):
                forgotten.append(state.what)
                state = state.state
    return state, forgotten
