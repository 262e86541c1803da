"""The packages are layers, in the order of the table in docs/architecture.md."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
LAYERS = re.findall(r"^\| `(\w+)` \|", PAGE.split("\n## ")[0], re.MULTILINE)


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def imports_of(path):
    """Those inside functions too. `from a import b` counts as a and as a.b."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, path
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def test_every_package_is_a_layer():
    packages = {path.parent.name for path in ROOT.glob("jaxrel/*/__init__.py")}
    assert packages == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_those_above_it(layer):
    forbidden = [f"jaxrel.{name}." for name in LAYERS[LAYERS.index(layer) + 1 :]]
    forbidden += ["hydra.", "omegaconf."] if layer != "cli" else []
    for path in (ROOT / "jaxrel" / layer).rglob("*.py"):
        assert not [x for x in imports_of(path) if f"{x}.".startswith(tuple(forbidden))], path


def test_no_modules_import_each_other():
    graph = {module_name(path): set(imports_of(path)) for path in ROOT.glob("jaxrel/**/*.py")}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_the_model_opens_no_file():
    for path in ROOT.glob("jaxrel/model/**/*.py"):
        assert not {"pathlib", "os", "io", "yaml", "csv"} & set(imports_of(path)), path
