"""What each release offered must still be there. Things may be added, but not taken or moved."""

import json
from pathlib import Path

import pytest
import surface

RELEASES = sorted(Path(__file__).parent.glob("surface-*.jsonl"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)


def released(release, part):
    lines = release.read_text().splitlines()
    found = {name: entry for kind, name, entry in map(json.loads, lines) if kind == part}
    assert found
    return found


def broken_calls(old, new):
    """Why a call that suited the parameters `old` might not suit `new`."""
    places = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [each[1] for each in new]:
                yield f"*{name} is gone"
        elif name not in places:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and places[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default not in ("required", places[name][2]):
            yield f"the default of {name} has changed"
    for name, kind, default in new:
        added = name not in [each[0] for each in old]
        if added and default == "required" and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


def test_a_broken_signature_is_noticed():
    old = surface.parameters(lambda a, b=1: None)
    for changed in (lambda b, a=1: 0, lambda a, b=2: 0, lambda a: 0, lambda a, b=1, *, c: 0):
        assert list(broken_calls(old, surface.parameters(changed)))
    assert not list(broken_calls(old, surface.parameters(lambda a, b=1, c=2: None)))


@each_release
def test_released_names_keep_their_parameters(release):
    old, new = released(release, "names"), surface.names()
    assert not old.keys() - new.keys()
    # How an enumeration's class is called is Python's business, and differs between its versions.
    ours = {name for name in old if not name.endswith((".Status", ".Leaf"))}
    faults = {name: list(broken_calls(old[name], new[name])) for name in ours}
    assert not {name: found for name, found in faults.items() if found}


@each_release
def test_released_flags_keep_their_defaults(release):
    assert not released(release, "flags").items() - surface.flags().items()


@pytest.fixture(scope="module")
def written():
    return set(surface.keys())


@each_release
def test_released_json_keys_are_still_written(release, written):
    assert not released(release, "keys").keys() - written
