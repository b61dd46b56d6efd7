"""Scripts, job files, checkpoints and pickles of a release keep working. `pin.py` stored them."""

import json
import pickle
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

import hpcseis
from hpcseis.commands.status import job_status
from hpcseis.execution.in_memory import InMemory, in_gathers, in_order_of
from hpcseis.methods.interferometry.sweeps import replay
from tests.release.pin import STORED, interface, public_values
from tests.support.jobs import misfit, read_segy

RELEASES = sorted(path.stem for path in STORED.glob("release-*.json"))


@pytest.fixture(params=RELEASES)
def promised(request):
    return json.loads((STORED / f"{request.param}.json").read_text())


@pytest.fixture(params=RELEASES)
def stored(request, tmp_path):
    shutil.unpack_archive(STORED / f"{request.param}.tar.xz", tmp_path)
    return tmp_path


def test_calls_keep_their_arguments(promised):
    today = interface()["calls"]
    for name, arguments in promised["calls"].items():
        by_place = [each for each in arguments if each[1].startswith("POSITIONAL")]
        assert today[name][: len(by_place)] == by_place, name
        assert [each for each in arguments if each not in today[name]] == [], name
        added = [each for each in today[name] if each not in arguments]
        assert all(default is not None or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize("part", ["members", "flags"])
def test_names_stay(promised, part):
    today = interface()[part]
    assert {name: set(words) - set(today[name]) for name, words in promised[part].items()} == {
        name: set() for name in promised[part]
    }


def test_job_keys_keep_their_defaults_and_no_new_one_is_required(promised):
    today = interface()["keys"]
    for name, keys in promised["keys"].items():
        for key, default in keys.items():
            assert key in today[name] and default in (today[name][key], "required"), f"{name}.{key}"
        assert all(keys.get(key) == default for key, default in today[name].items() if default == "required")


def contents(path):
    """The numbers of a result, by name."""
    if path.suffix == ".sgy":
        return {"samples": read_segy(path)}
    if path.suffix == ".csv":
        table = np.genfromtxt(path, delimiter=",", skip_header=1, names=True)
        return {name: table[name] for name in table.dtype.names[1:]}
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


@pytest.mark.parametrize("name", ["statics", "interferometry", "adaptive"])
def test_a_job_that_was_stopped_inside_a_step_goes_on(stored, name, run):
    job = stored / name / "job.toml"
    assert job_status(job)["state"] == "stopped" and 0 < job_status(job)["done"] < 1
    said = run(job)
    assert "read: taken from its checkpoint" in said
    assert "warning: checkpoint" not in said and "have changed" not in said
    # These three methods have been corrected since, so none of their old work may enter the result.
    assert "are redone, since an earlier version of hpcseis stored them" in said
    run(job, "output.directory=anew")
    for old in (stored / name / "unbroken").iterdir():
        found, anew = (contents(stored / name / each / old.name) for each in ("out", "anew"))
        assert contents(old).keys() <= found.keys()
        for key, values in anew.items():
            np.testing.assert_array_equal(found[key], values)
        if old.suffix == ".sgy":
            assert misfit(found["samples"], read_segy(old)) < 0.2


def test_pickled_values_open_whole_and_still_work(stored):
    old, new = pickle.loads((stored / "values.pickle").read_bytes()), public_values()
    assert {name: type(value) for name, value in old.items()} == {name: type(new[name]) for name in old}
    assert (old["canvas"], old["error"].cause) == (new["canvas"], "a cause")
    traces, model = old["traces"], old["model"]
    np.testing.assert_array_equal(traces[:5].live().samples, new["traces"].samples[:5])
    # Today's estimates differ, so the old ones are checked by applying them.
    rebuilt = replace(new["statics"], source=old["statics"].source, receiver=old["statics"].receiver)
    np.testing.assert_array_equal(old["statics"].apply(traces).samples, rebuilt.apply(traces).samples)
    functions = old["corrected"].functions
    rows = {end: np.arange(len(functions.stations(end))) for end in ("source", "receiver")}
    again = in_order_of(traces, replay(InMemory(), in_gathers(traces), functions, rows, model))
    assert misfit(again.samples, old["corrected"].traces.samples) < 1e-5
    assert all(old[name].warnings == () for name in ("statics", "corrected", "adaptive"))
    adapted = old["adaptive"].operators.apply(traces)
    assert misfit(hpcseis.migrate(adapted, old["canvas"], model), old["adaptive"].image) < 0.03
    assert misfit(hpcseis.migrate(traces, old["canvas"], model), old["adaptive"].pilot) < 0.03
    assert misfit(hpcseis.nmo(traces, old["picked"])[0], hpcseis.nmo(traces, model)[0]) < 0.3


def test_work_whose_method_has_changed_is_redone_with_a_note(stored, run):
    said = run(stored / "muted/job.toml")
    assert "1. gain: taken from its checkpoint" in said and "4. stack: started" in said
    assert "note: 2. mute and the steps that depend on it are redone" in said and "survive" in said
    run(stored / "muted/job.toml", "output.directory=anew")
    old, redone, anew = (
        read_segy(stored / "muted" / name / "stack.sgy") for name in ("unbroken", "out", "anew")
    )
    assert misfit(redone, anew) < 1e-6 and misfit(redone, old) > 1e-3
