"""What each release promised still holds. `released/record.py` recorded it."""

import importlib
import json
import shutil
from functools import reduce

import numpy as np
import pytest
from released import record

import jaxlim as jl

MARK = 100.0
SHARE = 0.1  # of its standard error, by which an estimate may move


class Release:
    """The programs of a release, and what was recorded of it."""

    def __init__(self, commit):
        self.commit = commit
        self.folder = record.HERE / commit
        self.programs = record.programs_of(commit)
        self.interface = json.loads((self.folder / "interface.json").read_text())
        self.numbers = json.loads((self.folder / "numbers.json").read_text())


RELEASES = [Release(commit) for commit in record.RELEASES]


def for_each(argument, cases_of):
    """Run a test for every release, with each of that release's cases."""
    cases = [
        pytest.param(release, case, id=f"{release.commit}-{getattr(case, '__name__', case)}")
        for release in RELEASES
        for case in cases_of(release)
    ]
    return pytest.mark.parametrize(("release", argument), cases)


def broken_arguments(old, new):
    """The ways in which a call that suited the old arguments could now fail or change meaning."""

    def positional(arguments):
        return [name for name, kind, _ in arguments if "POSITIONAL" in kind]

    now, before = {name: rest for name, *rest in new}, {name for name, *_ in old}
    for name, kind, default in old:
        if name not in now:
            yield f"{name} is gone"
        elif now[name][0] != kind or default not in ("required", now[name][1]):
            yield f"{name} was {[kind, default]}, and is {now[name]}"
    if positional(new)[: len(positional(old))] != positional(old):
        yield f"the order was {positional(old)}, and is {positional(new)}"
    for name, kind, default in new:
        if name not in before and default == "required" and not kind.startswith("VAR"):
            yield f"{name} is new and has no default"


def broken_members(old, cls):
    new = record.members(cls)
    for name, arguments in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif (arguments is None) != (new[name] is None):
            yield f"{name} has changed between a value and a method"
        elif arguments is not None:
            yield from (f"{name}: {fault}" for fault in broken_arguments(arguments, new[name]))


def broken_export(old, thing):
    new = record.describe(thing)
    if "arguments" in old:
        yield from broken_arguments(old["arguments"], new["arguments"])
    if "members" in old:
        yield from broken_members(old["members"], thing)
    if not set(old.get("bases", ())) <= set(new.get("bases", ())):
        yield f"its bases were {old['bases']}"
    if not old.get("codes", {}).items() <= new.get("codes", {}).items():
        yield f"its codes were {old['codes']}"
    if old.get("value") != new.get("value"):
        yield f"its value was {old['value']}"


def changed_numbers(recorded, results, tolerance):
    for path, shape, old, *errors in recorded:
        where = ".".join(map(str, path))
        try:
            new_shape, new = record.digest(reduce(record.child, path, results), len(old))
        except (AttributeError, LookupError) as error:
            yield f"{where} is gone: {error!r}"
            continue
        same = new_shape == shape and list(map(type, new)) == list(map(type, old))
        if same and old and isinstance(old[0], float):
            size = np.abs(old)[np.isfinite(old)].max(initial=0)
            room = tolerance * size + 1e-13 + SHARE * np.array(errors[0] if errors else 0)
            same = np.allclose(new, old, 0, room, equal_nan=True)
        elif same:
            same = new == old
        if not same:
            yield f"{where} was {old} of shape {shape}, and is {new} of shape {new_shape}"


def assert_none(faults):
    faults = list(faults)
    assert not faults, "\n".join(faults)


@for_each("name", lambda release: [name for name in release.interface if name.startswith("jaxlim")])
def test_every_name_and_argument_is_still_there(release, name):
    module = importlib.import_module(name)
    assert {export for export, _ in release.interface[name]} <= set(record.exports(module))
    assert_none(
        f"{export}: {fault}"
        for export, old in release.interface[name]
        for fault in broken_export(old, getattr(module, export))
    )


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda x, dt=1, new=0, *, newer=0, lag=2: 0, False),
        (lambda x, new=0, dt=1, *, lag=2: 0, True),
        (lambda x, dt=2, *, lag=2: 0, True),
        (lambda x, *, dt=1, lag=2: 0, True),
        (lambda x, dt=1, *, lags=2: 0, True),
        (lambda x, dt=1, *, lag=2, new: 0, True),
    ],
)
def test_only_new_optional_arguments_pass_the_guard(changed, breaks):
    old = record.arguments(lambda x, dt=1, *, lag=2: 0)
    assert any(broken_arguments(old, record.arguments(changed))) == breaks


@pytest.mark.parametrize(
    ("moved", "breaks"), [([0.09, 0.0], False), ([0.11, 0.0], True), ([0.0, 0.002], True)]
)
def test_an_estimate_may_move_by_a_small_part_of_its_own_error(moved, breaks):
    recorded = [[["A"], [2], [1.0, 2.0], [1.0, 0.01]]]
    assert any(changed_numbers(recorded, {"A": np.add([1.0, 2.0], moved)}, 1e-9)) == breaks


@for_each("command", lambda release: release.programs.COMMANDS)
def test_every_flag_and_choice_is_still_there(release, command):
    new = record.flags(release.programs, command)
    for flag, choices in dict(release.interface["flags"])[command].items():
        assert set(choices) <= set(new[flag]), flag


@for_each("program", lambda release: release.programs.PROGRAMS)
@pytest.mark.filterwarnings("ignore:This fit was saved without")  # what a later format holds
def test_a_program_gets_the_same_results(release, program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = program()
    tolerance = release.programs.PROGRAMS[program]
    assert_none(changed_numbers(release.numbers[program.__name__], results, tolerance))
    assert_none(
        f"{name}: {fault}"
        for (source, name), old in release.interface["results"]
        if source == program.__name__
        for fault in broken_members(old, type(results[name]))
    )


@for_each("name", lambda release: release.programs.ESTIMATES)
def test_a_fit_finds_nearly_the_same_model(release, name):
    assert_none(changed_numbers(release.numbers[name], release.programs.ESTIMATES[name](), 1e-9))


@for_each("name", lambda release: release.programs.SAVED)
def test_a_released_fit_survives_being_saved_again(release, name, tmp_path):
    jl.save(jl.load(release.folder / f"{name}.nc"), tmp_path / "again.nc")
    recorded = [entry for entry in release.numbers["saved_fits"] if entry[0][0] == name]
    assert_none(changed_numbers(recorded, {name: jl.load(tmp_path / "again.nc")}, 1e-9))


@for_each("name", lambda release: release.programs.STUDIES)
def test_a_released_checkpoint_is_read_and_the_study_goes_on(release, name, tmp_path):
    # The saved E1, which is the last array, gets a mark that running a member again would lose.
    folder = shutil.copytree(release.folder / "checkpoints" / name, tmp_path / name)
    with np.load(folder / "members-00000000.npz") as archive:
        saved = dict(archive)
    arrays = sum(key.startswith("arr_") for key in saved)
    saved[f"arr_{arrays - 1}"] += MARK
    np.savez(folder / "members-00000000.npz", **saved)

    def marked(path, shape, values, *errors):
        if path[-1] == "E1":
            values = [value + MARK * (member < 2) for member, value in enumerate(values)]
        elif path[1:] == ["study", "E1", "mean"]:
            values = [values[0] + MARK]
        return [path, shape, values, *errors]

    study = release.programs.STUDIES[name]
    recorded = [marked(*entry) for entry in release.numbers[f"study {name}"]]
    assert recorded != release.numbers[f"study {name}"]
    assert_none(changed_numbers(recorded, {"study": study(folder)}, 1e-6))
    if name in release.programs.UNFINISHED:  # the folder now holds old and new chunks together
        assert len(list(folder.glob("*.npz"))) == 2
        assert_none(changed_numbers(recorded, {"study": study(folder)}, 1e-6))
