"""Changing a parameter during a run, at one stream time in every node that uses it."""

import copy
from itertools import groupby
from typing import Any

from ..core.errors import InputError, SetupError, quote, suggest
from ..core.node import set_parameter
from ..engine.engine import Engine
from ..engine.steps import NodeStep
from ..graph import yaml_text
from ..graph.plan import set_up
from .options import option


def typed_value(text: str, where: str) -> object:
    """Lists and quoted text are YAML. Any other value is taken whole, so that `#` and `:` stay in it."""
    return yaml_text.parse(text, where, []) if text.startswith(("[", '"', "'")) else yaml_text.plain_scalar(text)


def change(engine: Engine, name: str, value: object, at: float | str | None) -> float:
    """Schedule a change and return its stream time. A refusal leaves the run as it was."""
    targets = _targets(engine, name)
    if declared := engine.plan.flat.definition.parameters.get(name):
        value = declared.checked(value)
    earliest = max([engine.origin, *(step.now for step, _ in targets)])
    time: float = max(earliest, engine.position) if at is None else option("at", at)
    if time < earliest - 1e-9:
        raise InputError(f"'{name}' cannot change at {time:g} s, which has passed", f"give {earliest:g} s or later")
    for step in {step for step, _ in targets}:
        _try(step, [[time, parameter, value] for each, parameter in targets if each is step])
    for step, parameter in targets:
        step.schedule_change(time, parameter, value)
    return time


def changeable(engine: Engine) -> dict[str, list[tuple[NodeStep, str]]]:
    """Return the names that `change` takes, each with the nodes' parameters that it stands for."""
    known, fixed = _parameters(engine)
    return {name: targets for name, targets in known.items() if name not in fixed}


def _targets(engine: Engine, name: str) -> list[tuple[NodeStep, str]]:
    known, fixed = _parameters(engine)
    if name not in known or name in fixed:
        cause = f"{quote(name)} cannot change during a run" if name in known else f"unknown parameter {quote(name)}"
        raise InputError(cause, suggest(name, sorted(known.keys() - fixed), "parameters that can change"))
    return known[name]


def _parameters(engine: Engine) -> tuple[dict[str, list[tuple[NodeStep, str]]], set[str]]:
    """Return what each graph's parameter and each `node.parameter` stands for, and which of them are fixed."""
    steps = engine.dataflow.steps.values()
    known = {f"{step.name}.{each}": [(step, each)] for step in steps for each in step.node.parameters}
    fixed = {key for key, [(step, each)] in known.items() if not step.node.parameters[each].live}
    for step in steps:
        for parameter, written in step.planned.flat.written.items():
            for used in written.uses:
                known.setdefault(used, []).append((step, parameter))
                if not (written.verbatim and step.node.parameters[parameter].live):
                    fixed.add(used)
    # One that another host uses too would change here alone.
    for name in engine.plan.elsewhere:
        fixed.update(*(written.uses for written in engine.plan.nodes[name].flat.written.values()))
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
