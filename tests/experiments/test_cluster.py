"""Real Dask schedulers and worker processes, all on 127.0.0.1."""

import json
import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path

import networkx as nx
import pytest

import titra
from tests.experiments.studies import assert_same, sir, two_strategies
from titra.cli import main, options
from titra.runs.runner import Runner

distributed = pytest.importorskip("distributed")
LOCAL = "127.0.0.1"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    scheduler = distributed.LocalCluster(
        n_workers=0,
        host=LOCAL,
        protocol="tcp",
        dashboard_address=f"{LOCAL}:0",
        scheduler_kwargs={"dashboard": False},
    )
    with scheduler, distributed.Client(scheduler, set_as_default=False) as client, ExitStack() as stack:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
        flags = f"--no-nanny --nthreads 1 --host {LOCAL} --no-dashboard --dashboard-address {LOCAL}:0".split()
        workers = []
        for _ in range(2):
            folder = tmp_path_factory.mktemp("worker")
            workers.append(subprocess.Popen([*command, *flags], cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(workers[-1].wait)
            stack.callback(workers[-1].kill)
        client.wait_for_workers(2, timeout=120)
        yield client, workers


def test_workers_need_none_of_our_files(cluster, tmp_path):
    table = tmp_path / "people.csv"
    table.write_text("region,age,count\nEast,0-79,600\nWest,0-79,400\n")
    scenario = two_strategies(population={"table": str(table)})
    table.unlink()
    found = titra.run(scenario, replicates=3, rng=1, executor=cluster[0])
    assert_same(found, titra.run(scenario, replicates=3, rng=1, executor=1))


def test_the_command_gives_the_same_files_on_a_scheduler(cluster, tmp_path, monkeypatch):
    client, _ = cluster
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("titra.viz.report.page.render_report", lambda evaluation: "")
    (tmp_path / "study.toml").write_text(two_strategies().to_toml())
    before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    for place in (["--out", "here", "--workers", "1"], ["--scheduler", client.scheduler.address]):
        with pytest.raises(SystemExit, match="0"):
            main(["run", "study.toml", "--replicates", "3", *place])
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= before + 6
    for name in ("daily.csv", "summary.csv"):
        assert (tmp_path / "results" / name).read_bytes() == (tmp_path / "here" / name).read_bytes()


def test_an_error_on_a_worker_arrives_as_it_is(cluster):
    scenario = sir(initial={"infectious": 10, "immune_share": 1})
    with pytest.raises(titra.InputError, match="susceptible"):
        titra.replicate(scenario, 2, rng=1, executor=cluster[0])


def test_workers_of_another_version_are_refused(cluster, monkeypatch):
    monkeypatch.setattr("titra.runs.cluster.titra_version", lambda: "0.1")
    with pytest.raises(titra.InputError, match="same version"):
        Runner(cluster[0]).map(abs, [1], stage="Running")


def test_a_worker_killed_midway_changes_nothing(cluster, tmp_path):
    client, workers = cluster
    pids, marker = [worker.pid for worker in workers], tmp_path / "killed"

    class KillOneWorker(titra.Intervention):
        def step(self, model):
            if model.day == 10 and os.getpid() in pids:
                with suppress(FileExistsError):
                    marker.touch(exist_ok=False)
                    os.kill(os.getpid(), signal.SIGKILL)

    keywords = {"graph": nx.random_regular_graph(6, 1000, seed=1), "interventions": [KillOneWorker()]}
    found = titra.replicate(sir(), 8, rng=1, executor=client, **keywords)
    assert {worker.poll() for worker in workers} == {None, -signal.SIGKILL}
    assert_same(found, titra.replicate(sir(), 8, rng=1, executor=1, **keywords))


def test_a_scheduler_that_has_gone_is_one_message(monkeypatch):
    monkeypatch.setattr(options, "CONNECT_SECONDS", 0.2)
    with distributed.LocalCluster(
        n_workers=0, host=LOCAL, dashboard_address=f"{LOCAL}:0", scheduler_kwargs={"dashboard": False}
    ) as gone:
        address = gone.scheduler_address
    with pytest.raises(titra.InputError, match="no Dask scheduler"), options.open_executor(None, address):
        pass


def dask_process(stack, module, *arguments, with_titra=True):
    code = f"from distributed.cli.{module} import main; main()"
    if not with_titra:
        code = f"import sys; sys.modules['titra'] = None; {code}"
    flags = ["--host", LOCAL, "--no-dashboard", "--dashboard-address", f"{LOCAL}:0"]
    process = subprocess.Popen([sys.executable, "-c", code, *arguments, *flags], stderr=subprocess.DEVNULL)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def test_a_scheduler_needs_no_titra_and_each_failure_of_a_cluster_is_said(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("titra.runs.cluster._SECONDS_BETWEEN_COUNTS", 0)
    with ExitStack() as stack:
        file = Path("scheduler.json")
        scheduler = dask_process(
            stack, "dask_scheduler", "--port", "0", "--scheduler-file", file, with_titra=False
        )
        while not (file.exists() and file.stat().st_size):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]

        def worker(**keywords):
            return dask_process(stack, "dask_worker", address, "--no-nanny", "--nthreads", "1", **keywords)

        with options.open_executor(None, address) as client:
            bare = worker(with_titra=False)
            client.wait_for_workers(1, timeout=120)
            with pytest.raises(titra.InputError, match=r"worker cannot load the work.*Install Titra"):
                titra.replicate(sir(), 2, rng=1, executor=client)
            bare.kill()
            last = worker()
            with pytest.warns(UserWarning, match="no workers"):
                assert_same(
                    titra.replicate(sir(), 2, rng=1, executor=client), titra.replicate(sir(), 2, rng=1)
                )

        def end_the_scheduler(message, *_, **__):
            if "no workers" in str(message):
                scheduler.kill()

        def end_the_last_worker(stage, done, total):
            if done:
                last.kill()

        with warnings.catch_warnings(action="always"):
            warnings.showwarning = end_the_scheduler
            with (
                pytest.raises(titra.InputError, match=r"the cluster failed \(\w"),
                options.open_executor(None, address) as client,
            ):
                titra.replicate(sir(), 200, rng=1, executor=client, progress=end_the_last_worker)
