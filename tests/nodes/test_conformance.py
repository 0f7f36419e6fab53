import pytest

from flowcore.graph.registry import node_class, registered
from flowcore.testing import check_node


# zmq_subscribe needs a program to feed it, so tests/nodes/io puts it through the same check.
@pytest.mark.parametrize("name", sorted(registered().keys() - {"zmq_subscribe"}))
def test_every_registered_node_conforms(name):
    check_node(name)


def test_no_attribute_has_become_a_parameter_by_accident():
    parameters = [(kind, *each) for kind in registered() for each in node_class(kind).parameters.items()]
    assert [(kind, name) for kind, name, each in parameters if not each.doc] == []
