import os
import subprocess
import sys

import pytest

import jaxdispatch as jd
from jaxdispatch.cli.main import main
from jaxdispatch.core.forms import in_form
from jaxdispatch.running import devices

# No test may read or fill the user's own compilation cache.
os.environ["JAXDISPATCH_CACHE"] = ""


@pytest.fixture
def double():
    with jd.float64():
        yield


@pytest.fixture(params=["cpu", "gpu"])
def form(request):
    """Each form of the shared parts in turn. Both run on the CPU."""
    with in_form(None if request.param == "cpu" else "gpu"):
        yield request.param


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Studies take a GPU's form, loop and batches, on the CPU."""
    monkeypatch.setattr(devices, "form", lambda: "gpu")


@pytest.fixture
def command(capsys):
    """Run the command line in this process; gives (exit code, standard output, standard error)."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def python():
    """Start a new interpreter with some arguments; it is killed when the test ends."""
    started = []

    def start(*arguments, **environment):
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env={**os.environ, **environment},
        )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.__exit__(None, None, None)


@pytest.fixture
def write(tmp_path):
    def written(content, name="units.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return written
