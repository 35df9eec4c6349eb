"""Each test gives a file's content, and expects no warning unless it says so."""

import pytest

import sctorch as sc


@pytest.fixture
def read(tmp_path):
    def read(content, name="net.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return sc.read_network(tmp_path / name, **options)

    return read


@pytest.fixture
def edges(read):
    """The weights by the ends of each edge, which are sorted unless the graph is directed."""

    def edges(content, name="net.txt", **options):
        graph = read(content, name, **options)
        order = tuple if graph.is_directed() else sorted
        return {tuple(order((u, v))): weight for u, v, weight in graph.edges(data="weight")}

    return edges
