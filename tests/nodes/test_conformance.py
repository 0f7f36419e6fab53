import pytest

from flowcore.graph.registry import registered
from flowcore.testing import check_node


# zmq_subscribe needs a program to feed it, so tests/nodes/io puts it through the same check.
@pytest.mark.parametrize("name", sorted(registered().keys() - {"zmq_subscribe"}))
def test_every_registered_node_conforms(name):
    check_node(name)
