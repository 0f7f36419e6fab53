import pytest

from flowcore.graph.registry import registered
from flowcore.testing import check_node


@pytest.mark.parametrize("name", registered())
def test_every_registered_node_conforms(name):
    check_node(name)
