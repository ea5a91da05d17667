"""The same numbers, and nothing lost, whoever runs the trials and whatever stops them."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
import types
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial

import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.cli import main
from gnuradio.quantest.experiments.engine import monte_carlo as _engine
from gnuradio.quantest.experiments.engine import store as _store
from gnuradio.quantest.experiments.engine.cluster import run_on_cluster
from gnuradio.quantest.experiments.engine.processes import run_on_processes

psutil = pytest.importorskip("psutil")  # comes with Dask

SWEEP = {"snr_db": [0, 10], "method": "mmse", "trials": 1300}
COMMAND = ["sweep", "--snr=0,10", "--method=mmse", "--trials=1300", "--workers=2", "--json"]
BATCHES = 40
SMALL = {"snr_db": 0, "pilot_length": 8, "method": "ls", "trials": 4, "workers": 1}


@pytest.fixture(scope="module")
def expected():
    return qt.sweep(**SWEEP, workers=1).rows.tolist()


@pytest.fixture
def computed(monkeypatch):
    """The keys of the batches that local workers are given."""
    keys = []

    def spy(tasks, count):
        keys.extend(tasks)
        return run_on_processes(tasks, count)

    monkeypatch.setattr(_engine, "run_on_processes", spy)
    return keys


@pytest.fixture(scope="module")
def small_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "runs.db"
    qt.sweep(**SMALL, store=path)
    return path


def stored(folder):
    """How many batches the store in this folder holds."""
    for path in folder.glob("*.db"):
        with closing(sqlite3.connect(path)) as database, suppress(sqlite3.OperationalError):
            return database.execute("SELECT count(*) - 1 FROM quantest").fetchone()[0]
    return 0


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_command_resumes(stop, expected, computed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with subprocess.Popen(
        [sys.executable, "-m", "gnuradio.quantest", *COMMAND],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL),  # `&` ignores it
    ) as process:
        wait_for(lambda: stored(tmp_path) >= 3)
        workers = psutil.Process(process.pid).children()
        os.killpg(process.pid, stop)
        errors = process.communicate()[1]
    assert len(workers) == 2 and "Traceback" not in errors
    wait_for(lambda: all(map(has_ended, workers)))
    if stop == signal.SIGINT:
        assert process.returncode == 130 and "the same command goes on" in errors
    kept = stored(tmp_path)
    assert 3 <= kept < BATCHES

    assert main(COMMAND) == 0
    assert [tuple(r.values()) for r in json.loads(capsys.readouterr().out)["rows"]] == expected
    assert len(computed) == BATCHES - kept


def test_a_killed_local_worker_is_replaced(expected, tmp_path):
    with ThreadPoolExecutor() as pool:
        running = pool.submit(qt.sweep, **SWEEP, workers=3, store=tmp_path / "runs.db")
        wait_for(lambda: stored(tmp_path) >= 3)
        next(
            p for p in psutil.Process().children() if "engine.processes" in str(p.cmdline())
        ).kill()
        assert stored(tmp_path) < BATCHES
        assert running.result().rows.tolist() == expected


def test_a_batch_that_kills_every_worker_is_an_error():
    with pytest.raises(ChildProcessError, match=r"3 workers died .* status 7"):
        list(run_on_processes({"fatal": partial(os._exit, 7)}, 2))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard the scheduler serves HTTP, by default on a fixed port.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("dask"),
    ) as cluster:
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [each for process in family for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        yield cluster


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(cluster, expected, tmp_path):
    options = {"scheduler": cluster.scheduler_address, "store": tmp_path / "runs.db"}
    with ThreadPoolExecutor() as pool:
        running = pool.submit(qt.sweep, **SWEEP, **options)
        wait_for(lambda: stored(tmp_path) >= 3 or running.done())
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert stored(tmp_path) < BATCHES
        assert running.result().rows.tolist() == expected


def test_a_users_trial_gives_the_same_rows_everywhere(cluster):
    def trial(rng, scale):
        return {"power": rng.normal(0, scale) ** 2, "sign": rng.choice([-1, 1])}

    places = {"workers": 1}, {"workers": 2}, {"scheduler": cluster.scheduler_address}
    rows = [qt.sweep_trials(trial, {"scale": [1, 3]}, 40, **at).rows.tobytes() for at in places]
    assert rows[0] == rows[1] == rows[2]
    with pytest.raises(FileNotFoundError, match="not the cluster's fault"):
        qt.sweep_trials(lambda rng: os.stat("not the cluster's fault"), {}, 2, **places[2])  # noqa: PTH116


def test_a_worker_that_lacks_a_module_says_so(cluster, monkeypatch):
    module = types.ModuleType("only_here")
    module.Task = type("Task", (), {"__module__": module.__name__})
    monkeypatch.setitem(sys.modules, module.__name__, module)
    with pytest.raises(ImportError, match=r"only_here.*install gr-quantest on all"):
        list(run_on_cluster({"key": module.Task}, cluster.scheduler_address))


def test_a_silent_scheduler_is_explained():
    dask = pytest.importorskip("dask")
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
            qt.sweep(trials=2, scheduler=address)
        with pytest.raises(ValueError, match="not both"):
            qt.sweep(workers=2, scheduler=address)


def test_a_worker_of_another_release_refuses():
    with pytest.raises(ValueError, match=r"install 0\.0\.1 on all"):
        _engine._run_batch("0.0.1", dict, range(1), {})


def test_a_script_needs_no_guard_and_no_gnu_radio(small_store, tmp_path):
    """The package sits alone in a bare ``gnuradio`` folder, which only the script's path names."""
    package = tmp_path / "site" / "gnuradio"
    package.mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "quantest").symlink_to(qt.__path__[0])
    (tmp_path / "script.py").write_text(
        f"import sys; sys.path.insert(0, {str(package.parent)!r}); print('once')\n"
        f"from gnuradio import quantest as qt; print(qt.sweep(**{SMALL}))"
    )
    printed = subprocess.check_output([sys.executable, "-E", tmp_path / "script.py"], text=True)
    assert printed == f"once\n{qt.sweep(**SMALL, store=small_store)}\n"


def test_a_store_grows_by_only_what_is_missing(expected, computed, tmp_path):
    options = {"store": tmp_path / "runs.db", "workers": 1}
    qt.sweep(**SWEEP | {"snr_db": 10, "trials": 140}, **options)  # two whole batches, and a part
    computed.clear()
    assert qt.sweep(**SWEEP, **options).rows.tolist() == expected
    assert len(computed) == BATCHES - 2


@pytest.mark.parametrize("change", [{"seed": 1}, {"num_tx": 2}, {"num_rx": 2}, {"pilots": "bpsk"}])
def test_a_store_refuses_other_settings(change, small_store):
    ((name, value),) = change.items()
    before = small_store.read_bytes()
    with pytest.raises(ValueError, match=f"holds a sweep with {name}=.*, not {value}"):
        qt.sweep(**SMALL | change, store=small_store)
    assert small_store.read_bytes() == before


def test_another_release_reads_a_store_but_adds_nothing(small_store, monkeypatch):
    monkeypatch.setattr(_store, "__version__", "99")
    assert len(qt.sweep(**SMALL, store=small_store).rows) == 1
    with pytest.raises(ValueError, match="was begun with gr-quantest"):
        qt.sweep(**SMALL | {"bits": 2}, store=small_store)
    monkeypatch.setattr(_store, "VERSION", 0)
    with pytest.raises(ValueError, match="version 1 of the store's format"):
        qt.sweep(**SMALL, store=small_store)


def test_other_files_are_left_alone(small_store, tmp_path):
    (tmp_path / "text").write_text("a year of notes\n")
    (tmp_path / "byte").write_text("1")
    (tmp_path / "cut").write_bytes(small_store.read_bytes()[:5000])
    with closing(sqlite3.connect(tmp_path / "database")) as database:
        database.execute("CREATE TABLE notes (text)")
    for path in list(tmp_path.iterdir()):
        before = path.read_bytes()
        with pytest.raises(ValueError, match="not the store of a sweep"):
            qt.sweep(**SMALL, store=path)
        assert path.read_bytes() == before
