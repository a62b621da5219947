import json
import socket

import pytest

import jaxdispatch as jd

ARGUMENTS = [
    "study",
    "sinha13",
    "-a",
    "qpso",
    "--runs",
    "23",
    "--population",
    "8",
    "--iterations",
    "40",
    "--no-optimum",
    "--json",
]

# Gloo would listen on whatever the host's name resolves to; JAX has no setting for that.
ON_LOOPBACK = """
import functools
from jaxlib import _jax
make = _jax.make_gloo_tcp_collectives
_jax.make_gloo_tcp_collectives = functools.partial(make, hostname="127.0.0.1")
from jaxdispatch.cli.main import main
main()
"""


@pytest.fixture(scope="module")
def on_one_device():
    found = jd.study(
        jd.load("sinha13"), "qpso", runs=23, population=8, iterations=40, optimum=False
    )
    return found[0].dispatches.tolist()


def printed(process):
    out, err = process.communicate(timeout=240)
    assert process.returncode == 0, err
    return out


@pytest.mark.quick
def test_four_devices_give_the_same_runs(python, on_one_device):
    found = json.loads(printed(python("-m", "jaxdispatch", *ARGUMENTS, JAX_NUM_CPU_DEVICES="4")))
    assert found["device"] == "4 × cpu" and found["results"][0]["dispatches"] == on_one_device


@pytest.mark.slow
def test_two_processes_give_the_same_runs(python, on_one_device, tmp_path):
    for _ in ("fresh", "already saved"):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        flags = ["--coordinator", address, "--processes", 2, "--out", tmp_path]
        pair = [python("-c", ON_LOOPBACK, *ARGUMENTS, *flags, "--process-id", at) for at in (0, 1)]
        first, second = map(printed, pair)
        found = json.loads(first)
        assert "2 processes" in found["device"] and second == ""
        assert found["results"][0]["dispatches"] == on_one_device
    assert jd.open_study(tmp_path)[0].dispatches.tolist() == on_one_device
