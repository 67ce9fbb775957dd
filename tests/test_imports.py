"""Imports point one way, and the library is quiet and light."""

import ast
import graphlib
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import ogojax

PACKAGE = Path(__file__).parents[1] / "ogojax"

# A part may import those on earlier lines.
LAYERS = [
    {"checker", "numerics"},
    {"network"},
    {"importers"},
    {"problem"},
    {"optimality", "plain"},
    {"methods"},
    {"solving"},
    {"bounding"},
    {"results"},
    {"design"},
    {"__init__"},
    {"experiments"},
    {"cli", "run"},
]
ENTRY_POINTS = {"cli", "run"}
CONSOLE = "console.py"  # what the entry points share
HEAVY = {"onnx", "h5py", "yaml", "pandas", "matplotlib", "jinja2", "hydra", "omegaconf", "torch", "keras", "sklearn"}


def nodes():
    """Each node of the package's source, with its part and its place."""
    for path in sorted(PACKAGE.rglob("*.py")):
        relative = path.relative_to(PACKAGE)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield relative.parts[0].removesuffix(".py"), f"{relative}:{getattr(node, 'lineno', 0)}", node


def imports():
    """Each import as the dotted name's pieces, also those inside functions."""
    for part, place, node in nodes():
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{place} has a relative import"
            prefix = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
            yield from ((part, place, [*prefix, *alias.name.split(".")]) for alias in node.names)


def test_imports_point_one_way():
    rank = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    assert {part for part, _, _ in nodes()} <= set(rank), "give each part of the package its place in LAYERS"
    wrong = []
    for part, place, name in imports():
        if name[0] == "ogojax":
            other = name[1] if name[1:] and name[1] in rank else "__init__"
            if other != part and rank[other] >= rank[part]:
                wrong.append(f"{place} imports {'.'.join(name)}")
    assert wrong == []


def test_no_module_is_in_a_circle_of_imports():
    """Imports inside functions and for types count too."""

    def module(path):
        return ".".join(("ogojax", *Path(path).with_suffix("").parts)).removesuffix(".__init__")

    graph = {module(path.relative_to(PACKAGE)): set() for path in PACKAGE.rglob("*.py")}
    for _, place, name in imports():
        prefixes = (".".join(name[:length]) for length in range(len(name), 0, -1))
        if imported := next((prefix for prefix in prefixes if prefix in graph), None):
            graph[module(place.partition(":")[0])].add(imported)
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()  # names the circle, if there is one


def test_the_version_is_the_package_s():
    assert ogojax.__version__ == metadata.version("ogojax")


def test_the_checker_shares_no_code_with_what_it_checks():
    used = {name[0] for part, _, name in imports() if part == "checker" and name[:2] != ["ogojax", "checker"]}
    assert used - sys.stdlib_module_names == {"numpy"}


def test_only_entry_points_print_or_know_of_hydra():
    hydra = [place for part, place, name in imports() if name[0] == "hydra" and part not in ENTRY_POINTS]
    prints = [
        place
        for part, place, node in nodes()
        if isinstance(node, ast.Name) and node.id == "print" and part not in ENTRY_POINTS and CONSOLE not in place
    ]
    assert hydra + prints == []


def test_importing_ogojax_loads_no_file_format_or_plotting_library_and_sets_no_flag():
    script = "import sys, ogojax, jax; assert not jax.config.jax_enable_x64; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "ogojax.solving.solve" in loaded and HEAVY.isdisjoint(loaded)
