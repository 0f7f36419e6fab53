import numpy as np
import pytest

from flowcore.graph.registry import node_class, registered
from flowcore.testing import check_node


def blobs(state, path="state"):
    """Yield the place of each array of raw memory. Flags are no such thing, nor are the `bytes` of a device's wire."""
    if isinstance(state, dict | list):
        for name, value in state.items() if isinstance(state, dict) else enumerate(state):
            yield from blobs(value, f"{path}.{name}")
    elif isinstance(state, np.ndarray) and (state.dtype.kind in "VS" or (state.itemsize == 1 and (state > 1).any())):
        yield path


# zmq_subscribe needs a program to feed it, so tests/nodes/io puts it through the same check.
@pytest.mark.parametrize("name", sorted(registered().keys() - {"zmq_subscribe"}))
def test_every_registered_node_conforms_and_saves_no_raw_struct(name, monkeypatch):
    save, states = node_class(name).save, []

    def recorded_save(node):
        states.append(save(node))
        return states[-1]

    monkeypatch.setattr(node_class(name), "save", recorded_save)
    check_node(name)
    assert states
    assert list(blobs(states)) == []


def test_no_attribute_has_become_a_parameter_by_accident():
    parameters = [(kind, *each) for kind in registered() for each in node_class(kind).parameters.items()]
    assert [(kind, name) for kind, name, each in parameters if not each.doc] == []
