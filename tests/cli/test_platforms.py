"""What Windows and macOS do, and a lack of memory or space, simulated."""

import errno
import io
import os
import shutil
import tempfile
from pathlib import Path

import joblib
import pandas as pd
import pytest
from joblib.externals.loky.process_executor import TerminatedWorkerError

from optimalflow_sklearn import gate_study
from optimalflow_sklearn._runtime import _atomic, _parallel, _scratch
from optimalflow_sklearn.cli._console import show
from optimalflow_sklearn.gating import GatingWarning
from optimalflow_sklearn.io import describe_fcs, read_labels, write_fcs
from optimalflow_sklearn.study import _gate_sample, _large_file, _write_sample
from optimalflow_sklearn.study._outputs import OutputFolder

GATE = "gate model.joblib new -o out"
AGAIN = f"{GATE} --reject-below 0.5"


def results():
    return {path.name: path.read_bytes() for path in Path("out").iterdir() if path.is_file()}


class FullFile(io.BytesIO):
    def write(self, data):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def in_excel(monkeypatch):
    """A set of the paths that can be neither moved nor replaced."""
    held, replace = set(), os.replace

    def as_on_windows(*paths):
        if {os.path.abspath(path) for path in held} & set(map(os.path.abspath, paths)):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(*paths)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(_atomic, "_WAITS", ())
    return held


def test_patterns_are_expanded_in_every_argument(run):
    Path("sheet.csv").write_text("sample,arm\npatient1,a\npatient2,b\n")
    Path("new/._patient1.fcs").write_bytes(b"\0\5\26\7")
    assert "2 of 2" in run("gate *.joblib new/*.fcs -o out --sample-sheet sh*.csv").out
    assert "donor3" in run("inspect *.wsp").out
    assert "3 samples" in run("train fcs/*.fcs --workspace *.wsp -o m.pkl --method hungarian").err
    assert "matches several files" in run("inspect new/*.fcs", 1).err
    assert "No file matches *.lmd" in run("gate model.joblib new *.lmd -o out", 1).err
    assert list(gate_study(joblib.load("model.joblib"), "new/*2.fcs").results) == ["patient2"]


def test_what_the_system_leaves_on_a_drive_is_passed_over(run):
    shutil.copytree("fcs", "new/$RECYCLE.BIN")
    Path("new/Thumbs.db").touch()
    done = run(GATE)
    assert ("2 of 2" in done.out, done.err) == (True, "")


def test_an_open_file_is_refused_before_the_work(run, in_excel, monkeypatch):
    run(GATE)
    before = results()
    monkeypatch.setattr(_gate_sample.Gater, "gate", lambda *_: pytest.fail("too late"))
    for name in before:
        in_excel.add(f"out/{name}")
        assert f"{name}: It is open in another program, such as Excel" in run(AGAIN, 1).err
        assert results() == before
        in_excel.clear()
    in_excel.add("model.joblib")
    assert run("train tables -o model.joblib", 1).err.startswith("error: model.joblib: It is open")


def test_a_file_opened_during_the_run_leaves_the_old_results_and_loses_no_work(
    run, in_excel, monkeypatch
):
    run(GATE)
    before, gate = results(), _gate_sample.Gater.gate
    os.replace("new/patient2.fcs", "other.fcs")
    shutil.copy("new/patient1.fcs", "new/patient2.fcs")
    with monkeypatch.context() as patch:
        patch.setattr(
            _gate_sample.Gater, "gate", lambda *a: in_excel.add("out/cohort.csv") or gate(*a)
        )
        assert "cohort.csv: It is open" in run(AGAIN, 1).err
        in_excel.clear()
        assert results() == before
    assert "(2 reused" in run(AGAIN).out
    assert results()["patient2.gated.csv"] == before["patient1.gated.csv"]
    assert not list(Path("out/.optimalflow/new").rglob("*.gated.*"))
    assert "(2 reused" in run(AGAIN).out


def test_a_full_disk_stops_the_run_and_leaves_the_old_results(run, monkeypatch):
    run(GATE)
    before = results()

    def fill(path, *_):
        with _atomic.atomic_path(path) as draft:
            draft.touch()
            FullFile().write(b"")

    monkeypatch.setattr(_write_sample, "write_labels", fill)
    (line,) = run(AGAIN, 1).err.splitlines()
    assert "patient1.gated.csv: The disk is full. Free" in line
    assert results() == before


def test_a_full_temporary_folder_is_named_and_flags_no_sample(run, truth, monkeypatch):
    monkeypatch.setattr(_scratch, "TemporaryFile", lambda **_: FullFile())
    with pytest.warns(GatingWarning, match="temporary folder is full.*TMPDIR"):
        study = gate_study(joblib.load("model.joblib"), "new")
    assert study.results["patient2"].labels.tolist() == truth["patient2"]
    monkeypatch.setattr(_large_file, "_LARGE_VALUES", 0)
    monkeypatch.setattr(_large_file, "MOST_HELD_BYTES", 0)
    done = run(GATE)
    assert f"{tempfile.gettempdir()}: The temporary folder is full" in done.err
    assert "0 flagged, 0 failed" in done.out


def test_a_killed_worker_fails_its_own_sample(run, truth, monkeypatch):
    def pool(function, items, **_):
        done = [function(item) for item in items if item.name != "patient1"]
        if len(done) < len(items):
            raise TerminatedWorkerError
        return done

    monkeypatch.setattr(_parallel, "_map_on_joblib", pool)
    done = run(f"{GATE} --jobs 2", 1)
    assert done.err.startswith("error: patient1 was not gated: The worker process was killed")
    assert "Gated 1 of 2 samples: 0 flagged, 1 failed" in done.out
    assert pd.read_csv("out/cohort.csv")["status"].tolist() == ["failed", "ok"]
    assert read_labels("out/patient2.gated.csv").tolist() == truth["patient2"]


def test_a_copy_has_its_own_fil_and_records_the_first(tmp_path):
    write_fcs(tmp_path / "tube.fcs", pd.DataFrame({"CD4": [1.0, 2.0]}))
    write_fcs(tmp_path / "copy.fcs", tmp_path / "tube.fcs", ["a", "b"])
    write_fcs(tmp_path / "später.fcs", tmp_path / "copy.fcs")
    for name, source in {"tube": None, "copy": "tube.fcs", "später": "tube.fcs"}.items():
        keywords = describe_fcs(tmp_path / f"{name}.fcs")[0]
        assert (keywords["$FIL"], keywords.get("OPTIMALFLOW_SOURCE_FIL")) == (f"{name}.fcs", source)


def test_outputs_have_names_that_every_system_tells_apart(tmp_path):
    folder = OutputFolder(tmp_path, ())
    names = {"aux": "_aux", "COM1.a": "_COM1.a", "control": "control", "a:b\n": "a_b_"}
    names |= {"Z\u00fcrich": "Z\u00fcrich", "zu\u0308rich": "zu\u0308rich-2"}
    assert {name: folder.claim(name, ".csv").stem for name in names} == names


def test_a_pipe_that_windows_has_closed_stops_no_work(tmp_path):
    class Closed(io.TextIOWrapper):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    with Closed((tmp_path / "pipe").open("wb")) as pipe:
        show("lost", file=pipe)
        assert os.path.samestat(os.fstat(pipe.fileno()), os.stat(os.devnull))
