"""No import goes in a circle. `make lint` checks that those between the folders point one way."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import contreg as cr

ROOT = Path(__file__).parent.parent
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in ROOT.glob("contreg/**/*.py")
}


def imported(node, package):
    """Yield the modules that this code imports, also inside functions or only for types."""
    if isinstance(node, ast.ImportFrom) and node.level:
        base = resolve_name("." * node.level + (node.module or ""), package)
        yield from {base, *(f"{base}.{alias.name}" for alias in node.names)} & PATHS.keys()
    else:
        for child in ast.iter_child_nodes(node):
            yield from imported(child, package)


GRAPH = {
    name: set(imported(ast.parse(path.read_text("utf-8")), name.rpartition(".")[0]))
    for name, path in PATHS.items()
}


def test_a_technique_solves_through_the_public_interface_alone():
    for name in filter(str.islower, cr.techniques.__all__):
        used = GRAPH[f"contreg.techniques.{name}"]
        shared = (
            "contreg.techniques.",
            "contreg.files.",
            "contreg.errors",
            "contreg._arrays",
            "contreg.data.",
        )
        assert used and all(module.startswith(shared) for module in used)


def test_no_import_goes_in_a_circle():
    allowed = {
        ("contreg.data.samples", "contreg.files.reader"),  # Samples.read imports it on use
        ("contreg.matrix.white_noise", "contreg.matrix.spectrum"),  # only for its type
    }
    graph = {user: {m for m in used if (user, m) not in allowed} for user, used in GRAPH.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(PATHS)
