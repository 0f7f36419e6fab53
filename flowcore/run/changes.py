"""Changing a parameter during a run, at one stream time in every node that uses it."""

import copy
from itertools import groupby
from typing import Any

from ..core.errors import InputError, SetupError, quote, suggest
from ..core.node import set_parameter
from ..core.quantity import Quantity
from ..engine.engine import Engine
from ..engine.steps import NodeStep
from ..graph import yaml_text
from ..graph.plan import set_up
from ..graph.settings import key_of
from .options import option


def typed_value(text: str, where: str, may_be_mapping: bool = False) -> object:
    """Lists and quoted text are YAML. Any other value is taken whole, so that `#` and `:` stay in it."""
    is_yaml = text.startswith(("[", '"', "'")) or (may_be_mapping and text.startswith("{"))
    return yaml_text.parse(text, where, []) if is_yaml else yaml_text.plain_scalar(text)


def change(engine: Engine, name: str, value: object, at: float | str | None) -> float:
    """Schedule a change and return its stream time. A refusal leaves the run as it was."""
    targets, dependencies, key = _targets(engine, name), engine.plan.flat.dependencies, key_of(name)
    if isinstance(value, Quantity):
        # Checkpoints hold the value, as plain data.
        value = f"{value.value!r} {value.unit}".rstrip()
    values = dependencies.following(key, value) if key in dependencies.arguments else {key: value}
    earliest = max([engine.origin, *(step.now for step, _ in targets)])
    time: float = max(earliest, engine.position) if at is None else option("at", at)
    if time < earliest - 1e-9:
        raise InputError(f"'{name}' cannot change at {time:g} s, which has passed", f"give {earliest:g} s or later")
    waiting = [when for step, parameter in targets for when, each, _ in step.scheduled if each == parameter]
    if (last := max(waiting, default=time)) > time and dependencies.is_combined(key):
        cause = f"'{name}' goes into a value with other parameters, and that is to change at {last:g} s"
        raise InputError(cause, "make such changes in the order of their times")
    changes = [(step, parameter, values[key_of(step.name, parameter)]) for step, parameter in targets]
    for step in {step for step, _ in targets}:
        _try(step, [[time, parameter, new] for each, parameter, new in changes if each is step])
    for step, parameter, new in changes:
        step.schedule_change(time, parameter, new)
    for each in [each for each in values if each in dependencies.arguments]:
        argument, dependencies.changed[each] = dependencies.arguments[each], values[each]
        told = {"node": argument.owner, "parameter": argument.name, "value": value if each == key else values[each]}
        dependencies.history.append({**told, "sample": None, "time_s": time})
    return time


def changes_made(engine: Engine) -> list[dict[str, Any]]:
    """Return the changes that have taken effect. One to a composed type stands for those to its parts."""
    flat = engine.plan.flat
    made: list[dict[str, Any]] = []
    for own in (each for step in engine.dataflow.steps.values() for each in step.changes):
        owner = flat.composite_of(own["node"])
        of_owner = [each for each in flat.dependencies.history if each["node"] == owner] if owner else []
        causes = [each for each in of_owner if each["time_s"] == own["time_s"]]
        made += [each for each in causes if each not in made] if causes else [own]
    return sorted(made, key=lambda each: each["time_s"])


def changeable(engine: Engine) -> dict[str, list[tuple[NodeStep, str]]]:
    """Return the names that `change` takes, each with the nodes' parameters that it stands for."""
    known, fixed = _parameters(engine)
    return {name: targets for name, targets in known.items() if name not in fixed}


def _targets(engine: Engine, name: str) -> list[tuple[NodeStep, str]]:
    known, fixed = _parameters(engine)
    path = next((each for each in known if key_of(each) == key_of(name)), None)
    if path is None or path in fixed:
        cause = f"{quote(name)} cannot change during a run" if path else f"unknown parameter {quote(name)}"
        raise InputError(cause, suggest(name, sorted(known.keys() - fixed), "parameters that can change"))
    return known[path]


def _parameters(engine: Engine) -> tuple[dict[str, list[tuple[NodeStep, str]]], set[str]]:
    """Return what each parameter of a graph, subgraph or node stands for, by its path, and which of them are fixed."""
    steps, dependencies = engine.dataflow.steps, engine.plan.flat.dependencies
    known = {f"{name}.{each}": [(step, each)] for name, step in steps.items() for each in step.node.parameters}
    fixed = {path for path, [(step, each)] in known.items() if not step.node.parameters[each].live}
    for name, planned in engine.plan.nodes.items():
        for parameter, written in planned.flat.written.items():
            paths = [dependencies.arguments[key].path for key in sorted(written.uses) if key in dependencies.arguments]
            for path in paths if name in steps else ():
                known.setdefault(path, []).append((steps[name], parameter))
            # One that another host uses too would change here alone.
            is_live = name in steps and planned.node.parameters[parameter].live
            if not (is_live and key_of(name, parameter) in dependencies.templates):
                fixed.update(paths)
    return known, fixed


def _try(step: NodeStep, changes: list[list[Any]]) -> None:
    """Make these changes and those already waiting, in order, on a copy of the node."""
    trial = copy.copy(step.node)
    in_order = sorted([*step.scheduled, *changes], key=lambda each: each[0])
    try:
        for _, together in groupby(in_order, key=lambda each: each[0]):
            for _, parameter, value in together:
                set_parameter(trial, parameter, value)
            if set_up(trial, step.planned.feeds) != step.planned.specs:
                cause = "that would change its output's unit, rate or channels"
                raise SetupError(cause, "keep to the unit that it started with")
    except InputError as error:
        raise InputError(f"node '{step.name}': {error.cause}", error.remedy) from None
