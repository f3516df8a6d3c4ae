"""The same digits from any workers, on real processes and a real scheduler on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import psutil
import pytest

from thiele.cli import app
from thiele.cli.hands import cluster, local

# The cap switches at a time that no short cut can place, so every policy is solved.
SPEC = """\
version: 1
parameters: {rate: 0.001}
states: [alive, dead]
transitions:
  - {from: alive, to: dead, intensity: "min(rate * 1.1 ** (age - 30), 0.02)"}
payments:
  - {name: death, type: transition, to: dead, amount: 1000}
  - {name: premium, type: annuity, state: alive, amount: -5, frequency: quarterly}
market:
  interest: {force: 0.03}
"""


SIMULATED = """\
policy: {term: 5}
states: [alive, dead]
factors: {x: {start: 0, volatility: 0.3}}
transitions: [{from: alive, to: dead, intensity: 0.02 * exp(x)}]
payments: [{type: annuity, state: alive, amount: 1}]
market: {interest: {force: 0.03}}
"""


@pytest.fixture
def simulated(tmp_path, capsys):
    """What a simulation of the spec's own policy prints."""
    (tmp_path / "simulated.yaml").write_text(SIMULATED)

    def printed(*options):
        assert (
            app.run(["reserve", str(tmp_path / "simulated.yaml"), "--method=simulation", "--format=csv", *options]) == 0
        )
        return capsys.readouterr()

    return printed


def policies(size):
    random = np.random.default_rng(0)
    rates = np.where(np.arange(size) == 1234, -1, 0.001)
    return pl.DataFrame({"age": random.uniform(30, 60, size), "term": random.uniform(5, 15, size), "rate": rates})


def wait_until(holds):
    deadline = time.monotonic() + 120
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def eager_processes(monkeypatch):
    """The pieces after the first wait for the processes, however small the book."""
    start, submitted = local.LocalWorkers._start, []

    def start_and_wait(workers, pieces):
        start(workers, pieces)
        submitted.append(workers._ready.result())

    monkeypatch.setattr(local, "SECONDS_WORTH_PROCESSES", 1e-9)
    monkeypatch.setattr(local.LocalWorkers, "_start", start_and_wait)
    return submitted


def test_the_same_digits_from_any_number_of_workers(book, small_blocks, eager_processes):
    alone = book(policies(2000), "--workers 1 --rejects bad.csv", spec=SPEC)
    assert not eager_processes
    together = book(None, "--workers 3 --rejects bad.csv", spec=SPEC)
    assert eager_processes
    assert len(alone.column("reserve")) == 1999
    assert together.out == alone.out


def test_a_simulation_has_the_same_digits_on_any_number_of_workers(simulated, eager_processes):
    assert simulated("--workers=1") == simulated("--workers=2")
    assert eager_processes


def test_the_sampled_risk_of_a_linked_book(book, eager_processes):
    spec = SPEC.replace("amount: 1000", 'amount: "max(S, 1000)"').replace(", frequency: quarterly", "")
    spec += "  assets: {S: {spot: 1000, volatility: 0.2}}\n"
    rows = pl.DataFrame({"age": 40 + 1e-7 * np.arange(60), "term": 2.0})
    alone = book(rows, "--workers 1", command="risk", spec=spec)
    assert book(None, "--workers 2", command="risk", spec=spec).out == alone.out
    assert eager_processes
    equal = book("age,term,count\n40,2,60\n", command="risk", spec=spec)
    gaps = np.subtract(alone.column("variance"), equal.column("variance"))
    assert (np.abs(gaps) <= 5 * np.add(alone.column("error"), equal.column("error")) + 1e-4).all()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_leaves_its_output_whole_and_no_workers(tmp_path, stop):
    (tmp_path / "spec.yaml").write_text(SPEC.replace("quarterly", "52"))
    (tmp_path / "out.csv").write_text("earlier")
    policies(40_000).drop("rate").write_csv(tmp_path / "book.csv")
    words = "-m thiele.cli reserve spec.yaml --policies book.csv --output out.csv --workers 2"
    run = psutil.Popen([sys.executable, *words.split()], cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True)
    try:
        wait_until(lambda: len(run.children()) > 2)
        workers = run.children()
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if stop == signal.SIGINT else os.kill)(run.pid, stop)
        said = run.communicate(timeout=120)[1].decode()
    finally:
        if run.poll() is None:
            os.killpg(run.pid, signal.SIGKILL)
    assert (tmp_path / "out.csv").read_text() == "earlier"
    if stop == signal.SIGINT:
        assert (run.returncode, said) == (130, "stopped; unfinished output was discarded\n")

    def has_ended(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(has_ended, workers)))


@pytest.fixture
def dask(tmp_path_factory):
    """Starts a scheduler or a worker in a folder of its own, where it can see no spec and no policies."""
    started = []

    def start(*words):
        folder = tmp_path_factory.mktemp("dask")
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "DASK_TEMPORARY_DIRECTORY": str(folder)}
        started.append(subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_a_cluster_survives_the_death_of_a_worker(book, simulated, dask, monkeypatch):
    distributed = pytest.importorskip("distributed")
    alone = book(policies(6000), "--workers 1 --rejects bad.csv", spec=SPEC)
    found = Path("scheduler.json").resolve()
    scheduler = dask("scheduler", "--port", "0", "--scheduler-file", str(found))
    wait_until(lambda: found.exists() and found.read_text().endswith("}"))
    address = json.loads(found.read_text())["address"]
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "SECONDS_WITHOUT_WORKERS", 0.2)
        assert "it has had no workers" in book(None, f"--cluster {address}", spec=SPEC).err

    workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    result, victims = cluster.ClusterWorkers._result, [workers[0]]

    def result_then_kill(hands, future):
        outcome = result(hands, future)
        if victims:
            victims.pop().kill()
        return outcome

    monkeypatch.setattr(cluster.ClusterWorkers, "_result", result_then_kill)
    spread = book(None, f"--cluster {address} --rejects bad.csv", spec=SPEC)
    assert workers[0].wait(60) == -signal.SIGKILL
    assert len(spread.column("reserve")) == 5999
    assert spread.out == alone.out
    assert "book.csv:1236: policy 1235" in book(None, f"--cluster {address}", spec=SPEC).err
    assert simulated(f"--cluster={address}") == simulated("--workers=1")

    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 2.0)
    victims.append(scheduler)
    lost = book(None, f"--cluster {address} --rejects bad.csv", spec=SPEC)
    assert (lost.code, lost.out) == (3, "")
    assert "the connection to the scheduler was lost" in lost.err


def test_no_scheduler(book, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 0.3)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        run = book("age\n1\n", f"--cluster tcp://127.0.0.1:{unheard.getsockname()[1]}")
    assert run.code == 2
    assert "--cluster: no scheduler answers" in run.err
