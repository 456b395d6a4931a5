import pytest

from routed.protocol import prefix
from routed.sim.network import Network
from tests.support import topology


@pytest.fixture
def settled(engine):
    """Makes settled networks. Each must end the test with true routes, and never have looped."""
    networks = []

    def make(links, announce=None, **options):
        network = Network(topology(links), engine, **options)
        for router, texts in (announce or {}).items():
            network.announced[router].update({prefix.parse(text): 0 for text in texts})
        network.start_all()
        assert network.settle(), network.mismatches()
        networks.append(network)
        return network

    yield make
    for network in networks:
        assert network.settle(), network.mismatches()
        assert not network.loops
