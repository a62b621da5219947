import errno
import os
import shutil
import signal
import time

import numpy as np
import optax
import pytest
from filelock import FileLock

import jaxdispatch as jd
from jaxdispatch.running import devices
from jaxdispatch.running.program import Program
from jaxdispatch.saving import journal, storage
from tests.cases import TRIANGLE
from tests.own import RandomWalk

SMALL = {"runs": 7, "population": 8, "iterations": 40}


def run(out, algorithms="qpso", system="sinha13", **options):
    return jd.study(jd.load(system), algorithms, out=out, **{**SMALL, **options})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def chunks(monkeypatch):
    """The (first run, iteration) at which each chunk of work began."""
    seen, advance = [], Program.advance

    def spy(self, lanes, carry, done, ends):
        seen.append((int(lanes.run[0]), done))
        return advance(self, lanes, carry, done, ends)

    monkeypatch.setattr(Program, "advance", spy)
    return seen


@pytest.mark.quick
def test_a_saved_study_opens_whole_and_is_not_run_again(tmp_path, chunks):
    first = run(tmp_path)
    chunks.clear()
    for again in (jd.open_study(tmp_path), run(tmp_path)):
        assert again.to_dict() == first.to_dict() and again.summary() == first.summary()
        np.testing.assert_array_equal(again[0].history, first[0].history)
    assert chunks == []


def test_a_network_is_saved_too(tmp_path, write):
    run(tmp_path / "out", system=write(TRIANGLE, "case.m"), population=20)
    assert jd.solve(jd.open_study(tmp_path / "out").problem).cost == pytest.approx(2100)


@pytest.mark.parametrize(
    "other",
    [
        {"seed": 1},
        {"runs": 8},
        {"algorithms": "qpso:beta=0.7"},
        {"system": "coelho13"},
        {"constraints": "scale"},
    ],
)
def test_other_settings_never_touch_a_folder(tmp_path, other):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(jd.InputError, match="holds a study with different"):
        run(tmp_path, **other)
    assert contents(tmp_path) == before


def test_an_edited_schedule_or_algorithm_does_not_resume(tmp_path):
    def scheduled(end):
        return {"mine": jd.QPSO(beta=optax.linear_schedule(0.9, end, 40))}

    def edited(factor):
        class Walk(RandomWalk):
            def bind(self, problem):
                return RandomWalk(spread=factor).bind(problem)

        return Walk()

    for make in (scheduled, edited):
        folder = tmp_path / make.__name__
        assert run(folder, make(0.5)).to_dict() == run(folder, make(0.5)).to_dict()
        with pytest.raises(jd.InputError, match="holds a study with different"):
            run(folder, make(0.4))


def test_a_stranger_s_folder_and_a_busy_one_are_refused(tmp_path, write):
    write("precious", "thesis.tex")
    with pytest.raises(jd.InputError, match="not empty"):
        run(tmp_path)
    with pytest.raises(jd.InputError, match="cannot use"):
        run(tmp_path / "thesis.tex")
    (tmp_path / "busy").mkdir()
    with FileLock(tmp_path / "busy" / ".lock"), pytest.raises(jd.InputError, match="in use"):
        run(tmp_path / "busy")


def test_damage_is_named(tmp_path):
    run(tmp_path / "whole", system="gaing6")
    for name in ("study.json", "problem.npz", "optima.json", "results-0.npz"):
        data = (tmp_path / "whole" / name).read_bytes()
        middle = len(data) // 2 if "results" in name else len(data) // 3
        for broken in (data[:middle], data[:middle] + b"7#" + data[middle + 2 :]):
            shutil.copytree(tmp_path / "whole", tmp_path / "copy", dirs_exist_ok=True)
            (tmp_path / "copy" / name).write_bytes(broken)
            with pytest.raises(jd.InputError, match=f"{name} is missing or damaged"):
                jd.open_study(tmp_path / "copy")


def test_a_newer_format_is_refused(tmp_path):
    storage.write_json(tmp_path / "study.json", {"format": 99})
    with pytest.raises(jd.InputError, match="newer jaxdispatch"):
        jd.open_study(tmp_path)


@pytest.mark.quick
def test_a_full_disk_loses_nothing_and_a_batch_resumes_midway(tmp_path, monkeypatch, chunks):
    monkeypatch.setitem(devices.CHUNK_BYTES, "cpu", 100_000)
    monkeypatch.setattr(journal, "PAUSE_SECONDS", 0)
    whole, flush, writes = run(None, runs=5), os.fsync, []

    def filling(descriptor):
        writes.append(descriptor)
        if len(writes) > 5:
            raise OSError(errno.ENOSPC, "No space left on device")
        flush(descriptor)

    with monkeypatch.context() as patch, pytest.raises(jd.InputError, match="No space left"):
        patch.setattr(os, "fsync", filling)
        run(tmp_path, runs=5)
    with pytest.raises(jd.InputError, match="unfinished"):
        jd.open_study(tmp_path)
    chunks.clear()
    resumed = run(tmp_path, runs=5)
    assert 0 < chunks[0][1] < 40
    np.testing.assert_array_equal(resumed[0].history, whole[0].history)
    np.testing.assert_array_equal(resumed[0].dispatches, whole[0].dispatches)
    assert not list(tmp_path.glob("unfinished*")) and not list(tmp_path.rglob("*.tmp"))


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_study_resumes_without_redoing_finished_runs(tmp_path, python, chunks):
    options = {"runs": 150, "iterations": 4000}
    flags = [f"--{name}={value}" for name, value in {**SMALL, **options}.items()]
    process = python(
        "-m", "jaxdispatch", "study", "sinha13", "-a", "qpso", "--out", tmp_path, *flags
    )
    while process.poll() is None and len(list(tmp_path.glob("*/done-*.npz"))) < 2:
        time.sleep(0.005)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    finished = {int(path.stem.removeprefix("done-")) for path in tmp_path.glob("*/done-*.npz")}
    resumed = run(tmp_path, **options)
    assert finished and {first for first, _ in chunks} == set(range(0, 150, 5)) - finished
    whole = run(None, **options)
    np.testing.assert_array_equal(resumed[0].dispatches, whole[0].dispatches)
    np.testing.assert_array_equal(resumed[0].history, whole[0].history)
