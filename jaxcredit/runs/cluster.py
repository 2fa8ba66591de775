"""Chunks on a Dask cluster. Dask itself hands a lost worker's chunks to another."""

import concurrent.futures
import contextlib
import functools
import importlib.metadata
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from jaxcredit.errors import InputError
from jaxcredit.instruments.kind import Kind, add_kind, added_kinds

_PATIENCE_SECONDS = 20
_POLL_SECONDS = 0.05
_PACKAGES = ("jaxcredit", "jax", "jaxlib")
_RESUME = "with --out, the same command resumes from the chunks that are done"


def on_cluster(
    address: str, function: Callable[[Any, Any], Any], job: Any, chunks: Mapping[int, Any]
) -> Iterator[tuple[int, Any]]:
    """Yield each chunk's number and `function(job, chunk)`, as they finish."""
    try:
        import dask.config
        import distributed
    except ImportError:
        raise InputError("--cluster needs Dask: install jaxcredit[cluster]") from None
    authority = dask.config.get("distributed.comm.tls.ca-file", None)
    if address.startswith(("tls:", "wss:")) and not authority:
        settings = "distributed.comm.tls.ca-file, and the client's cert and key"
        raise InputError(f"{address} needs Dask's TLS settings: {settings}")
    try:
        client = distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    try:
        workers = _Workers(client, address)
        while not workers.present():
            time.sleep(_POLL_SECONDS)
        # As a task's result, not scattered data, the job can be made again if its worker is lost.
        shared = client.submit(_Parcel(job), pure=False)
        task = functools.partial(_with_kinds, added_kinds(), function)
        numbers = {client.submit(task, shared, c, pure=False): n for n, c in chunks.items()}
        while numbers:
            workers.present()
            finished = [future for future in numbers if future.done()]
            for future in finished:
                yield numbers.pop(future), future.result(_PATIENCE_SECONDS)
            time.sleep(_POLL_SECONDS * (not finished))
    except distributed.KilledWorker:
        cause = f"one chunk keeps killing the workers of {address}"
        raise InputError(f"{cause}: they may lack memory") from None
    except (OSError, concurrent.futures.CancelledError, distributed.client.ClosedClientError):
        raise InputError(f"the Dask scheduler at {address} was lost; {_RESUME}") from None
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=2)


def _with_kinds(kinds: list[Kind[Any]], function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on a worker, which first learns of the kinds that the user has added."""
    for kind in kinds:
        add_kind(kind)
    return function(*arguments)


class _Parcel:
    """Carries a job whole, where Dask would look inside an argument for tasks."""

    def __init__(self, job: Any) -> None:
        self.job = job

    def __call__(self) -> Any:
        return self.job


class _Workers:
    """Watches that a cluster has workers, and that each, even a late one, has our versions."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.checked, self.last_seen = set[str](), time.monotonic()

    def present(self) -> bool:
        """Return whether there are any. Having none for long is an error."""
        if self.client.status != "running":
            raise ConnectionError
        asked = self.client.scheduler.ncores
        workers = set(self.client.sync(asked, callback_timeout=_PATIENCE_SECONDS))
        if new := sorted(workers - self.checked):
            self._check(new)
        if workers:
            self.last_seen = time.monotonic()
        elif time.monotonic() > self.last_seen + _PATIENCE_SECONDS:
            left = f" left; {_RESUME}" if self.checked else ""
            raise InputError(f"the Dask scheduler at {self.address} has no workers{left}")
        return bool(workers)

    def _check(self, workers: list[str]) -> None:
        for package in _PACKAGES:
            ours, version = importlib.metadata.version(package), importlib.metadata.version
            found = self.client.run(version, package, workers=workers, on_error="return")
            for worker, theirs in found.items():
                if theirs != ours and not isinstance(theirs, OSError):
                    has = f"version {theirs}" if isinstance(theirs, str) else "none"
                    raise InputError(f"the worker {worker} needs {package} {ours}, and has {has}")
        self.checked.update(workers)
