"""Imports run one way, also those inside functions."""

import ast
from graphlib import TopologicalSorter

from support import ROOT

PACKAGE = "logpp_filters"
# A folder may import only from those after it.
FOLDERS = [
    *("commands", "job", "reports", "store", "dataone"),
    *("usage", "hathi", "parsing", "counts", "streams"),
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / PACKAGE).rglob("*.py")
}


def imported_by(module):
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                if inner != f"{PACKAGE}.__version__":
                    names.add(inner if inner in MODULES else node.module)
    return {name for name in names if name.partition(".")[0] == PACKAGE} - {module}


def height(module):
    """The package itself offers everything, so it stands above all its folders."""
    return len(FOLDERS) - FOLDERS.index(module.split(".")[1]) if "." in module else len(FOLDERS) + 1


def test_a_folder_imports_only_from_those_below_it():
    pairs = [(module, other) for module in MODULES for other in imported_by(module)]
    assert len(pairs) > 100
    assert not [(module, other) for module, other in pairs if height(other) > height(module)]


def test_the_job_uses_few_modules_of_the_store():
    used = {name for module in MODULES if ".job." in module for name in imported_by(module)}
    assert 0 < len({name for name in used if name.startswith(f"{PACKAGE}.store")}) <= 8


def test_no_modules_import_each_other_in_a_circle():
    TopologicalSorter({module: imported_by(module) for module in MODULES}).prepare()
