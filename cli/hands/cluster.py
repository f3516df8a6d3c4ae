"""Workers behind a Dask scheduler. Each task carries its contract and its policies, so they need no shared disk."""

import logging
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from thiele.cli.version import VERSION
from thiele.contracts.errors import InputError, ModelError, ThieleError

S = TypeVar("S")
T = TypeVar("T")

SECONDS_TO_CONNECT, SECONDS_WITHOUT_WORKERS = 10.0, 120.0


class ClusterWorkers:
    """The scheduler gives the tasks of a worker that dies to the others."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--cluster: it needs Dask; install that with: pip install 'thiele[cluster]'") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        warnings.filterwarnings("ignore", module="distributed")
        self._address, self._dask, self._lock = address, distributed, threading.Lock()
        self._dask: Any
        try:
            if not address.strip():
                raise ValueError("it is blank")
            self._client = self._dask.Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            reason = str(error).partition("\n")[0][:120]
            raise InputError(
                f"--cluster: no scheduler answers at {address} ({reason}); give the address that `dask scheduler` "
                "prints, such as tcp://HOST:8786"
            ) from None

    def __call__(self, work: Callable[[S], T], pieces: Sequence[S]) -> Iterator[T]:
        # As bytes, a task is opaque to the scheduler, which then needs no Thiele of its own to pass it on.
        tasks = [pickle.dumps((work, piece)) for piece in pieces]
        try:
            with self._lock:
                futures = [self._client.submit(pickle.loads, pickle.dumps(_Task(task)), pure=False) for task in tasks]
            for future in futures:
                outcome = pickle.loads(self._result(future))
                if isinstance(outcome, _Failure):
                    raise outcome.error
                yield outcome
        except ImportError as error:
            raise self._failed(f"a worker lacks {error.name}; install Thiele {VERSION} on every worker") from None
        except self._dask.KilledWorker:
            raise self._failed("one task killed several workers in turn; give the workers more memory") from None
        except (CancelledError, OSError, self._dask.client.ClosedClientError):
            raise self._failed("the connection to the scheduler was lost; start it again and repeat the run") from None

    def _result(self, future: Any) -> Any:
        last_seen = time.monotonic()
        while True:
            try:
                return future.result(timeout=min(5.0, SECONDS_WITHOUT_WORKERS))
            except TimeoutError:
                if self._client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen >= SECONDS_WITHOUT_WORKERS:
                    remedy = f"start some with: dask worker {self._address}"
                    raise self._failed(f"it has had no workers for {SECONDS_WITHOUT_WORKERS:g} s; {remedy}") from None

    def _failed(self, problem: str) -> ModelError:
        return ModelError(f"--cluster: {self._address}: {problem}")

    def close(self) -> None:
        self._client.close(timeout=SECONDS_TO_CONNECT)


class _Task:
    """Unpickling it runs it."""

    def __init__(self, task: bytes) -> None:
        self._task = task

    def __reduce__(self) -> tuple[Callable[[str, bytes], bytes], tuple[str, bytes]]:
        return _run, (VERSION, self._task)


class _Failure:
    def __init__(self, error: ThieleError) -> None:
        self.error = error


def _run(version: str, task: bytes) -> bytes:
    try:
        if version != VERSION:
            raise ModelError(f"--cluster: a worker has Thiele {VERSION}; install {version} on every worker")
        work, piece = pickle.loads(task)
        return pickle.dumps(work(piece))
    except ThieleError as error:
        return pickle.dumps(_Failure(error))
