"""Imports point one way, between the folders and inside the two largest."""

import ast

import pytest

from streamest import study
from tests.support.processes import ROOT

PACKAGE = ROOT / "streamest"
LAYERS = {
    "": "errors limits rules inference answer study files offline store service judging lab connectors"
    " keywords public client calls cli",
    "files": "scale options cells tables columns shapes votes readers workbook writing",
    # Its docstring lists its parts in their order.
    "study": " ".join(line.split()[0] for line in study.__doc__.splitlines() if line.endswith("?")),
}


def imports_of(name):
    """Of a folder or a module, wherever they stand in it."""
    place = PACKAGE / name
    for path in place.rglob("*.py") if place.is_dir() else [place.with_suffix(".py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path, (start + name.name).split(".")) for name in node.names)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_one_way(folder):
    layers, start = LAYERS[folder].split(), ["streamest", *folder.split()]
    parts = [path for path in (PACKAGE / folder).iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()]
    assert {path.stem for path in parts} - {"__init__", "__main__"} == set(layers)
    upward = [
        f"{path.relative_to(PACKAGE)} imports {'.'.join(names)}"
        for place, layer in enumerate(layers)
        for path, names in imports_of(f"{folder}/{layer}".lstrip("/"))
        if names[: len(start)] == start and names[len(start) :][:1] in ([later] for later in layers[place + 1 :])
    ]
    assert upward == []


def test_the_pure_folders_use_no_clock_chance_or_server():
    used = {names[0] for layer in ("rules", "inference", "study") for _, names in imports_of(layer)}
    assert not used & {"redis", "anyio", "time", "random", "os"}


def test_the_state_machine_asks_for_no_way_of_stopping_or_of_running_ahead():
    tree = ast.parse((PACKAGE / "study/sample.py").read_text())
    read = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    assert not read & {"until_decided", "half_width", "precise", "batched", "max_in_flight"}


def test_only_the_loader_knows_the_earlier_formats():
    users = {path for path, names in imports_of("") if names[:3] == ["streamest", "store", "earlier"]}
    assert {path.name for path in users if path.parent.name != "earlier"} == {"loader.py"}
