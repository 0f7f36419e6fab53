from my_nodes import PulsePressure

import flowcore
from flowcore.testing import check_node

beats = flowcore.Events([1, 2, 3], sbp_mmHg=[120.0, 150.0, 118.0], dbp_mmHg=[80.0, 70.0, 79.0])
check_node(PulsePressure, flowcore.Example({"wide": "50 mmHg"}, {"in": beats}))
print("PulsePressure keeps the contract")
