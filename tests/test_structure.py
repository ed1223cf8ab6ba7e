"""The rules of docs/architecture.md and CONTRIBUTING.md that can be read off the source."""

import ast
import graphlib
from pathlib import Path

import pytest
from radon.complexity import cc_visit
from radon.visitors import Function

ROOT = Path(__file__).parents[1]
LAYERS = ["klmodels", "hierarchical", "validation", "klcli"]
MOST_BRANCHES = 20
SOURCES = {
    path.relative_to(ROOT).with_suffix("").parts: path.read_text(encoding="utf-8")
    for layer in LAYERS
    for path in sorted((ROOT / layer).rglob("*.py"))
}


def lazy_names(package):
    """The names that a package's `__init__.pyi` loads on first use, with the module of each."""
    stub = ROOT.joinpath(*package, "__init__.pyi")
    nodes = ast.parse(stub.read_text(encoding="utf-8")).body if stub.exists() else []
    return {
        alias.name: (*package, *(node.module or alias.name).split("."))
        for node in nodes
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }


def imports(module, sources):
    """The files of ours that `module` imports: at the top, in a function, or only for its types."""
    for node in ast.walk(ast.parse(sources[module])):
        if isinstance(node, ast.Import):
            choices = [[tuple(alias.name.split("."))] for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = module[: -node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            lazy = lazy_names(base)
            choices = [[lazy.get(each.name, (*base, each.name)), base] for each in node.names]
        else:
            continue
        for names in choices:
            files = (file for name in names for file in (name, (*name, "__init__")))
            if found := next((file for file in files if file in sources), None):
                yield found


def circle(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return [".".join(name) for name in reversed(error.args[1])]
    return None


def file_graph(sources):
    return {module: set(imports(module, sources)) - {module} for module in sources}


def folder_graph(files):
    """Which of the folders and files side by side in one folder import which."""
    graph = {}
    for module, imported in files.items():
        for other in imported:
            depth = next(k for k, (a, b) in enumerate(zip(module, other, strict=False)) if a != b)
            graph.setdefault(module[: depth + 1], set()).add(other[: depth + 1])
    return graph


def multiplied_sequences(source):
    """The lines that repeat a string, list or tuple by what looks like a condition."""

    def is_sequence(node):
        text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        return text or isinstance(node, ast.List | ast.Tuple | ast.JoinedStr)

    def is_condition(node):
        called = getattr(getattr(node, "func", None), "id", "")
        negated = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
        compared = isinstance(node, ast.Compare | ast.BoolOp)
        return compared or negated or called in ("bool", "any", "all", "isinstance")

    return [
        node.lineno
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)
        for a, b in ((node.left, node.right), (node.right, node.left))
        if is_sequence(a) and is_condition(b)
    ]


def functions(blocks):
    for block in blocks:
        if isinstance(block, Function):
            yield block
            yield from functions(block.closures)


@pytest.fixture(scope="module")
def files():
    return file_graph(SOURCES)


def test_the_packages_import_one_way(files):
    upward = [
        (module, other)
        for module, imported in files.items()
        for other in imported
        if LAYERS.index(other[0]) > LAYERS.index(module[0])
    ]
    assert upward == []


def test_no_files_import_each_other(files):
    assert circle(files) is None


def test_no_folders_import_each_other(files):
    assert circle(folder_graph(files)) is None


def test_a_hidden_circle_is_noticed():
    sources = {
        ("p", "a", "x"): "def f():\n    from ..b import y",
        ("p", "b", "y"): "",
        ("p", "b", "z"): "from p.a.x import f",
    }
    assert circle(file_graph(sources)) is None
    assert set(circle(folder_graph(file_graph(sources)))) == {"p.a", "p.b"}
    sources["p", "b", "y"] = "if TYPE_CHECKING:\n    from .z import f"
    assert set(circle(file_graph(sources))) == {"p.a.x", "p.b.y", "p.b.z"}


def test_no_function_has_too_many_branches():
    tangled = {
        f"{'.'.join(module)}.{function.name}": function.complexity
        for module, source in SOURCES.items()
        for function in functions(cc_visit(source))
        if function.complexity > MOST_BRANCHES
    }
    assert tangled == {}


def test_no_string_or_list_is_multiplied_by_a_condition():
    assert multiplied_sequences("a = 's' * (n != 1)\nb = [0] * n\nc = bool(n) * [0]") == [1, 3]
    found = {module: multiplied_sequences(source) for module, source in SOURCES.items()}
    assert {module: lines for module, lines in found.items() if lines} == {}
