"""Dask's workers: some that are started on this machine, or those of a user's scheduler."""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import dask
import torch
from distributed import Client, LocalCluster

from pmtorch.core.errors import InputError
from pmtorch.core.memory import HOST, require_memory

log = logging.getLogger(__name__)

# Given no host, Dask would listen to all, and look for its own address by way of a public one.
LOOPBACK = "127.0.0.1"
# A scheduler opens an HTTP port even without a dashboard. With these, it serves nothing there.
NO_PAGES: dict[str, object] = {"distributed.scheduler.http.routes": []}
WORKER_SETTINGS = {
    "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}
WORKER_FLAGS = ["--no-nanny", "--no-dashboard", "--nthreads=1", "--memory-limit=0"]
LEAST_WORKER_BYTES = 400e6
MOST_STARTS = 5
SECONDS_TO_CONNECT = 30


@contextmanager
def started(count: int) -> Iterator[Client]:
    """Start a scheduler and so many workers, which only this machine can reach."""
    require_memory(
        count * LEAST_WORKER_BYTES, HOST, f"Starting {count:,} workers", "Lower workers."
    )
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="pmtorch-")))
        stack.enter_context(dask.config.set(NO_PAGES | {"temporary-directory": str(scratch)}))
        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        threads = max(1, torch.get_num_threads() // max(count, 1))
        for _ in range(count):
            worker = _Worker(cluster.scheduler_address, threads, scratch)
            stack.callback(worker.stop)
        yield client


class _Worker:
    """A process that is started again if it dies.

    Dask's own keeper of workers would import the user's script anew, and run any fit in it.
    """

    def __init__(self, scheduler: str, threads: int, scratch: Path) -> None:
        # With -P, no file in the current folder is taken for a module.
        self.command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", scheduler]
        self.command += [*WORKER_FLAGS, f"--host={LOOPBACK}", f"--local-directory={scratch}"]
        self.command += [f"--dashboard-address={LOOPBACK}:0"]
        self.command += [f"--death-timeout={SECONDS_TO_CONNECT}"]
        self.environment = os.environ | WORKER_SETTINGS
        self.environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        for library in ("OMP", "MKL", "OPENBLAS"):
            self.environment[f"{library}_NUM_THREADS"] = str(threads)
        self.stopped = False
        self.lock = threading.Lock()
        self.process = self._start()
        self.keeper = threading.Thread(target=self._keep, daemon=True)
        self.keeper.start()

    def _start(self) -> subprocess.Popen:
        return subprocess.Popen(
            self.command,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            stderr=None if log.isEnabledFor(logging.DEBUG) else subprocess.DEVNULL,
            start_new_session=True,  # so that Ctrl-C reaches only the process that stops them
        )

    def _keep(self) -> None:
        for _ in range(MOST_STARTS - 1):
            status = self.process.wait()
            with self.lock:
                if self.stopped:
                    return
                log.warning("A worker ended with status %d. Another takes over its tile.", status)
                self.process = self._start()

    def stop(self) -> None:
        with self.lock:
            self.stopped = True
            self.process.kill()  # it holds nothing that is worth waiting for
        self.process.wait()
        self.keeper.join()


@contextmanager
def joined(address: str) -> Iterator[Client]:
    """Connect to a scheduler, which is left running, and check that it has this pmtorch."""
    try:
        client = Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at scheduler={address} ({error}). Give the address that "
            "`dask scheduler` prints, or workers=N to start workers on this machine."
        ) from None
    with client:
        _require_same_version(client)
        yield client


def _require_same_version(client: Client) -> None:
    found = client.run(version, "pmtorch", on_error="return")
    try:
        found["the scheduler"] = client.run_on_scheduler(version, "pmtorch")
    except ImportError as error:
        found["the scheduler"] = error
    own = version("pmtorch")
    for name, theirs in found.items():
        if theirs != own:
            has = f"pmtorch {theirs}" if isinstance(theirs, str) else "no pmtorch"
            raise InputError(
                f"In the cluster, {name} has {has}, and this is {own}. Install the same on the "
                f'scheduler and on every worker: pip install "pmtorch[tiles]=={own}"'
            )
