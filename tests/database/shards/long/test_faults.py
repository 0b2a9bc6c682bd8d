"""Faults that take too long to wait out in scripts/test."""

import gc
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import psutil
import pytest
import trustme

from benchmarks.serving import free_port
from tests.database.shards.clusters import LocalServer, has_ended, shards_of, worker_process
from tests.database.shards.load import Load
from tests.database.shards.test_starting import refusal_to_start
from tests.rest import Api, Remote, clustered, eventually, refusal
from tests.serving import Server


@pytest.fixture
def own(tmp_path, postgres_location):
    with LocalServer(tmp_path, 2, postgres_location, "--workers=2") as running:
        yield running


@contextmanager
def dask_command(folder, *arguments):
    command = [sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1"]
    command += ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with (folder / "dask.log").open("a") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.mark.parametrize("resumed", [True, False])
def test_a_stuck_worker_is_given_up_on_and_then_taken_back_or_replaced(own, resumed):
    with Api(own) as api, own.dask() as dask, Load(own, api) as load:
        stuck = worker_process(dask, min(shards_of(dask, 2).values()))
        stuck.suspend()
        load.until_refused()
        if resumed:
            stuck.resume()
        load.until_served()
        assert has_ended(stuck) != resumed


def test_a_local_scheduler_that_dies_is_replaced(own):
    with Api(own) as api, Load(own, api) as load:
        with own.dask() as dask:
            scheduler = worker_process(dask, min(shards_of(dask, 2).values())).parent()
        scheduler.kill()
        load.until_refused()
        load.until_served()


def test_no_process_outlives_a_killed_server(own):
    processes = own.processes
    own.kill()
    eventually(lambda: all(map(has_ended, processes)))


def test_with_postgres_stopped_queries_go_on_and_a_lost_shard_waits_for_it(own, postgres):
    vectors = clustered(500, 8)
    with Api(own) as api, own.dask() as dask:
        docs = api.create(8)
        docs.put(vectors)
        postgres.stop()
        try:
            assert refusal(docs.send("delete", ids=[1]))[:2] == (503, "storage_unavailable")
            assert (docs.nearest(vectors[5], k=1), docs.info()["count"]) == (["5"], 500)
            worker_process(dask, min(shards_of(dask, 2).values())).kill()
            eventually(lambda: "could not be started: cannot open the Postgres" in own.output, 60)
            assert docs.send("query", id=5).status_code == 503
        finally:
            postgres.start()
        eventually(lambda: docs.send("query", id=5).is_success, 60)
    assert "of-postgres" not in own.output


def test_on_dasks_own_commands_a_shard_moves_when_its_machine_is_gone(tmp_path, postgres_location):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    server = Server(tmp_path, f"--dask={address}", "--shards=3", location=postgres_location)
    with ExitStack() as stack:
        stack.enter_context(dask_command(tmp_path, "scheduler", f"--port={port}"))
        worker = ("worker", address, "--nthreads=1", "--memory-limit=0")
        machines = [stack.enter_context(dask_command(tmp_path, *worker)) for _ in range(2)]
        with server, Api(server) as api, Load(server, api) as load:
            for process in [*psutil.Process(machines[0].pid).children(), machines[0]]:
                process.kill()
            load.until_refused()
            load.until_served()


def test_the_number_of_shards_changes_with_a_restart(tmp_path, location):
    vectors, answers = clustered(2000, 8), []
    for shards in (3, 1):
        with LocalServer(tmp_path, shards, location) as server, Api(server) as api:
            if not answers:
                api.create(8, name="kept").put(vectors)
            docs = Remote(api, "kept")
            assert (docs.info()["count"], docs.info()["index"]["shards"]) == (2000, shards)
            answers.append(docs.nearest_each(vectors[:50], exact=True))
    assert answers[0] == answers[1]


def test_an_address_with_no_scheduler_is_refused(tmp_path, postgres_location):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{unheard.getsockname()[1]}"
        for address in (f"tcp://{place}", f"http://{place}"):
            flags = (f"--dask={address}", f"--database={postgres_location.url}")
            assert f"cannot reach a Dask scheduler at {address}" in refusal_to_start(
                tmp_path, *flags
            )


def test_a_dropped_collection_and_an_unused_set_of_shards_are_freed(own, tmp_path):
    def indexes():
        from orthoplex.index.view import View

        return sum(isinstance(held, View) and held.rows > 0 for held in gc.get_objects())

    with Api(own) as api, own.dask() as dask:
        docs = api.create(8)
        docs.put(clustered(500, 8))
        with own.front(tmp_path / "other", 1):
            assert sum(dask.run(indexes).values()) == 3
        eventually(lambda: sum(dask.run(indexes).values()) == 2, pause=0.5)
        docs.drop()
        eventually(lambda: sum(dask.run(indexes).values()) == 0, pause=0.5)


def test_it_joins_a_cluster_that_requires_tls(tmp_path, postgres_location, monkeypatch):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "own.pem"
    )
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION", "True")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TLS__CA_FILE", str(tmp_path / "ca.pem"))
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT", str(tmp_path / "own.pem"))
    address = f"tls://127.0.0.1:{port}"
    with (
        dask_command(tmp_path, "scheduler", f"--port={port}", "--protocol=tls"),
        dask_command(tmp_path, "worker", address),
        Server(tmp_path, f"--dask={address}", "--shards=1", location=postgres_location) as server,
        Api(server) as api,
    ):
        docs = api.create(1)
        docs.put([[1], [2]])
        assert docs.nearest([3]) == ["1", "0"]
