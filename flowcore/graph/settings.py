"""Parameters by their paths, such as `heart/r_waves.x`: setting one at first, and what follows if one changes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..core.errors import InputError
from .definition import ParameterDefinition, Written
from .substitution import Substitution


def key_of(*names: str) -> str:
    """Join names to the one spelling of a parameter's path, which has only dots."""
    return ".".join(filter(None, names)).replace("/", ".")


def split_path(path: str) -> tuple[str, str]:
    """Return a path's first name, and the rest."""
    first, *rest = re.split("[./]", path, maxsplit=1)
    return first, "".join(rest)


def with_entry(mapping: Written, entry: str, setting: Written) -> Written:
    """Return a mapping with one entry set. Raises InputError for another kind of value."""
    if not isinstance(mapping.value, dict | None):
        raise InputError("it is not a mapping, so it has no entries", "set it whole")
    value = {**(mapping.value or {}), entry: setting.value}
    return replace(setting, value=value, uses=mapping.uses | setting.uses)


@dataclass(frozen=True)
class Argument:
    """An Argument is a parameter of the top graph or of one use of a subgraph, whose node is its `owner`."""

    owner: str
    name: str
    declared: ParameterDefinition
    value: object

    @property
    def path(self) -> str:
        return f"{self.owner}.{self.name}" if self.owner else self.name


@dataclass(frozen=True)
class Template:
    """A Template is a value as written, with `$name` for its `owner`'s arguments. It depends on those in `uses`."""

    written: Written
    owner: str
    is_text: bool
    uses: frozenset[str]


@dataclass
class Dependencies:
    """Dependencies tell how nodes' parameters follow from graphs'. All is by key, and outer templates come first."""

    arguments: dict[str, Argument] = field(default_factory=dict)
    templates: dict[str, Template] = field(default_factory=dict)
    #: The latest value of each argument that has changed during the run.
    changed: dict[str, object] = field(default_factory=dict)
    #: Each change to an argument, as run.json would list it for a node.
    history: list[dict[str, Any]] = field(default_factory=list)

    def value(self, key: str) -> object:
        return self.changed.get(key, self.arguments[key].value)

    def following(self, key: str, value: object) -> dict[str, object]:
        """Return every value that a change of an argument leads to, its own too. Raises InputError."""
        values = {key: self.arguments[key].declared.checked(value)}
        for target, template in self.templates.items():
            if key in template.uses:
                own = self._arguments_of(template)
                given = {own[each].name: values[each] if each in values else self.value(each) for each in own}
                parameters = {name: replace(template.written, value=each) for name, each in given.items()}
                filled = Substitution().fill(template.written, parameters, template.is_text).value
                values[target] = self.arguments[target].declared.checked(filled) if target in self.arguments else filled
        return values

    def is_combined(self, key: str) -> bool:
        """Tell whether an argument goes into any value together with another."""
        return any(key in each.uses and len(self._arguments_of(each)) > 1 for each in self.templates.values())

    def _arguments_of(self, template: Template) -> Mapping[str, Argument]:
        used = {key: self.arguments[key] for key in template.uses if key in self.arguments}
        return {key: each for key, each in used.items() if each.owner == template.owner}
