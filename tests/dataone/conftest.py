import pytest
from dataone.mock import CoordinatingNode, MemberNode
from dataone.pki import Authority
from dataone.sample import EVENTS, lines
from dataone.sites import access_config, serving
from support import run


@pytest.fixture
def start():
    """Start mock servers, and stop them after the test."""
    started = []
    yield lambda server: started.append(server.start()) or server
    for server in started:
        server.stop()


@pytest.fixture
def node(start):
    return start(MemberNode())


@pytest.fixture
def network(start):
    """A Coordinating Node that lists one node of v2 and one of v1."""
    nodes = [MemberNode().fill(30), MemberNode(id="urn:node:B", versions=("v1",)).fill(20)]
    return start(CoordinatingNode(members=list(map(start, nodes))))


@pytest.fixture
def db(tmp_path):
    return tmp_path / "events.db"


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("pki"))


@pytest.fixture(scope="session")
def sample_db(tmp_path_factory):
    path = tmp_path_factory.mktemp("sample") / "events.db"
    run("logpp-index", path, stdin=lines(EVENTS))
    return path


@pytest.fixture(scope="session")
def site(sample_db, authority):
    config = access_config(sample_db.parent, authority)
    with serving(sample_db, "--config", config, authority=authority) as running:
        yield running
