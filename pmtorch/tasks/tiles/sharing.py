"""Sharing tiles out among Dask's workers, and taking them back as they finish."""

import secrets
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice

from distributed import Client, Future, KilledWorker, WorkerPlugin, get_worker, wait
from distributed.client import ClosedClientError

from pmtorch.core.errors import InputError
from pmtorch.tasks.tiles.making import Made, Maker, Tile
from pmtorch.tasks.tiles.parcels import packed, unpacked

# Only so many tiles are under way for each worker, so that finished ones do not pile up.
TILES_A_WORKER = 3
SECONDS_BETWEEN_LOOKS = 2
SECONDS_WITHOUT_WORKERS = 120
# Models and random numbers are a process's own, so its threads take turns.
_one_at_a_time = threading.Lock()


class _Parcel(WorkerPlugin):
    """The scheduler keeps it, and hands it to each worker that joins, however late."""

    def __init__(self, content: bytes) -> None:
        self.content = content
        self.maker: Maker | None = None


def _made_on_worker(name: str, tile: Tile) -> Made:
    parcel = get_worker().plugins[name]
    assert isinstance(parcel, _Parcel)
    with _one_at_a_time:
        if parcel.maker is None:
            parcel.maker = unpacked(parcel.content)
        return parcel.maker.made(tile)


def made_by(client: Client, maker: Maker, tiles: list[Tile]) -> Generator[Made, None, None]:
    """Yield the tiles as they finish. Dask gives that of a worker which dies to another."""
    name = f"pmtorch-{secrets.token_hex(8)}"
    parcel = _Parcel(packed(maker))
    waiting = iter(tiles)
    under_way: set[Future] = set()
    left = len(tiles)
    try:
        with _scheduler_needed():
            client.register_plugin(parcel, name)
        while left:
            with _scheduler_needed():
                room = TILES_A_WORKER * _workers_of(client) - len(under_way)
                for tile in islice(waiting, max(room, 0)):
                    key = f"{name}-tile-{tile.row}-{tile.column}"
                    under_way.add(client.submit(_made_on_worker, name, tile, key=key))
                with suppress(TimeoutError), client.as_current():
                    wait(under_way, SECONDS_BETWEEN_LOOKS, "FIRST_COMPLETED")
            for future in [future for future in under_way if future.done()]:
                if made := _fetched(future):
                    under_way.remove(future)
                    future.release()
                    left -= 1
                    yield made
    finally:
        with suppress(Exception):  # the scheduler may be gone, and that is said already
            if client.status == "running":
                client.cancel(list(under_way))
                client.unregister_worker_plugin(name)


def _fetched(future: Future) -> Made | None:
    """Return a finished tile, or raise its error. It is None if its worker has just died."""
    if future.status != "error":
        with _scheduler_needed(), suppress(TimeoutError):
            return future.result(SECONDS_WITHOUT_WORKERS)
        return None
    error = future.exception()
    if isinstance(error, KilledWorker):
        raise InputError(
            "One tile killed each worker that tried it, most likely for want of memory. Give each "
            "worker 4 GB, by starting fewer of them, or ask for a shorter period."
        )
    raise error.with_traceback(future.traceback())


@contextmanager
def _scheduler_needed() -> Iterator[None]:
    try:
        yield
    except (CancelledError, ClosedClientError, OSError):
        raise InputError(
            "The scheduler was lost before the map was finished. Start it again, or use workers=N."
        ) from None


def _workers_of(client: Client) -> int:
    """Return how many workers there are, after waiting a while if there is none."""
    deadline = time.monotonic() + SECONDS_WITHOUT_WORKERS
    while not (count := len(client.nthreads())):
        if time.monotonic() > deadline:
            raise InputError(
                f"The scheduler has had no worker for {SECONDS_WITHOUT_WORKERS} s. Start some with "
                "`dask worker`, or make the map in this process, with workers=1."
            )
        time.sleep(0.1)
    return count
