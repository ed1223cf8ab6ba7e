"""Describes the public surface: names with their parameters, flags, and the keys of the JSON.

`python tests/surface.py`, run on a release, prints the file that tests/released keeps.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

NAMESPACES = (
    "klmodels",
    *(f"klmodels.{name}" for name in ("classical", "figures", "kernels", "readers", "resampling")),
    "klmodels.classical.metrology",
    "klmodels.classical.nuclear",
    "hierarchical",
    "validation",
    "validation.figures",
    "validation.sbc",
)
# Modules without an `__all__`, and the names in them that a release's manual has shown.
_DOCUMENTED = {
    "klmodels.figures.style": ("new_figure", "literal", "to_bytes", "save"),
    "validation.figures.equivalence": ("plot_key_comparison",),
    "validation.methods.bayesian": ("integrated_method",),
    "validation.methods.nuclear": ("Adjustments",),
    "klcli.render.formats": ("as_text",),
    "klcli.render.page": ("fragment", "stylesheet"),
    "klcli.views.combine": ("sections",),
    "klcli.views.findings": ("Choices", "investigate", "investigate_many"),
    "klcli.views.many": ("sections",),
}
_PACKAGES = ("klmodels", "hierarchical", "validation", "klcli")
_TABLE = """label,value,uncertainty,group,quantity,year
A,10.1,0.2,x,q,1990
B,9.4,0.3,x,q,1991
C,10.9,0.2,y,q,1992
D,10.3,0.4,y,q,1993
E,9.9,0.3,y,q,1994
F,10.6,0.5,x,q,1995
"""
_HISTORY = f"{_TABLE}G,10.2,0.01,x,q,2005\nH,10.21,0.01,y,q,2006\n"
_SPEC = 'datasets = 4\nmethods = "mean/t"\n[[scenario]]\nname = "a"\nuncertainties = [1, 2, 3]\n'
_METHODS = "default,gls,student/sandwich,bayes-grouped"
_COMMANDS = {
    "combine": f"combine TABLE --methods {_METHODS} --replicates 50 --warmup 50 --draws 50 "
    "--equivalence --prior-sensitivity",
    "calibrated": "combine TABLE --methods weighted/birge --audit --calibrate worst --datasets 20",
    "audit": "audit TABLE --methods weighted/birge --datasets 20",
    "backtest": "backtest TABLE --methods weighted/birge",
    "sbc": "sbc bayes-normal/exact --datasets 20 --compare weighted/birge",
    "methods": "methods",
    "fields": "combine TABLE --methods nuclear,particle,pmm,pool --replicates 50 "
    "--reference weighted/birge --scan-correlations --calibrate history",
    "many": "combine TABLE --by group --methods weighted/birge",
    "truth": "backtest HISTORY --target truth --methods weighted/birge",
}


def parameters(function):
    """Each parameter as [name, kind, default]. A default that is no plain constant is "given"."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, str | int | float | None) else "given"

    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[each.name, each.kind.name, default(each.default)] for each in found]


def _members(owner):
    ours = [base for base in owner.__mro__ if base.__module__.split(".")[0] in _PACKAGES]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(owner):
        names |= {field.name for field in dataclasses.fields(owner)}
    return sorted(name for name in names if not name.startswith("_"))


def names():
    """Every public name, and every public member of a class, with its parameters."""
    found = {}
    for namespace in (*NAMESPACES, *_DOCUMENTED):
        module = importlib.import_module(namespace)
        for name in _DOCUMENTED.get(namespace) or module.__all__:
            item = getattr(module, name)
            found[f"{namespace}.{name}"] = parameters(item) if callable(item) else []
            for member in _members(item) if inspect.isclass(item) else ():
                method = getattr(item, member, None)
                routine = inspect.isfunction(method) or inspect.ismethod(method)
                found[f"{namespace}.{name}.{member}"] = parameters(method) if routine else []
    return found


def flags():
    """Each command's arguments and flags, with their defaults."""
    from typer.main import get_command

    from klcli.main import app

    root = get_command(app)
    return {
        f"{name} {flag}": repr(option.default)
        for name, command in {"klmodels": root, **root.commands}.items()
        for option in command.params
        for flag in option.opts
    }


def _paths(value, path):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _paths(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            # Each method has its own details, so a result is known by its method.
            named = item.get("method", "") if isinstance(item, dict) else ""
            yield from _paths(item, f"{path}[{named}]")


def keys():
    """The path of every key in every command's JSON, and in a study's manifest."""
    import validation
    from klcli.main import main

    found = set()
    with tempfile.TemporaryDirectory() as scratch:
        spec, study = Path(scratch, "s.toml"), Path(scratch, "study")
        tables = {"TABLE": Path(scratch, "t.csv"), "HISTORY": Path(scratch, "h.csv")}
        tables["TABLE"].write_text(_TABLE)
        tables["HISTORY"].write_text(_HISTORY)
        spec.write_text(_SPEC)
        for name, line in _COMMANDS.items():
            words = [str(tables.get(word, word)) for word in line.split()]
            with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
                main([*words, "--format", "json"])
            found.update(_paths(json.loads(out.getvalue()), name))
        columns = validation.simulate(spec, study).summary.columns
        found.update(_paths(json.loads((study / "manifest.json").read_text()), "manifest"))
        found.update(f"summary.{column}" for column in columns)
    return sorted(found)


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags(), "keys": dict.fromkeys(keys())}
    for part, entries in parts.items():
        for name, entry in entries.items():
            print(json.dumps([part, name, entry]))
