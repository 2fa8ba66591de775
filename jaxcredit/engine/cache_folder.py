"""The folder in which compiled kernels are kept: its place, size and repair."""

import contextlib
import os
import warnings
import zlib
from pathlib import Path
from typing import Any

import jax

from jaxcredit.engine import cache
from jaxcredit.errors import InputError

_USUAL_LIMIT_MB = 1000
_UNREADABLE = "Error reading persistent compilation cache entry"


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep traced and compiled kernels on disk, so that the next process need not make them again.

    Call it before anything is computed. The command line does so itself. The folder holds code, so
    keep it where only you can write.

    Args:
        folder: by default the one that JAX has been given, or else the command line's.

    Returns:
        The folder, or None if there can be none.

    >>> import jaxcredit as jc
    >>> jc.enable_cache() is not None
    True
    """
    settings = jax.config.values
    chosen = "JAX_COMPILATION_CACHE_DIR" in os.environ or settings["jax_compilation_cache_dir"]
    if folder := folder or (None if chosen else own_folder()):
        jax.config.update("jax_compilation_cache_dir", os.fspath(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    kept = jax.config.values["jax_compilation_cache_dir"]
    if kept and settings["jax_enable_compilation_cache"] and "://" not in kept:
        cache.folder = Path(kept)
        repair_when_unreadable(cache.folder)
    return cache.folder


def own_folder() -> Path | None:
    """Return our folder, cut to its limit; or None if there can be none."""
    if not (limit := os.environ.get("JAXCREDIT_CACHE_MB", str(_USUAL_LIMIT_MB))).isdigit():
        raise InputError(f"JAXCREDIT_CACHE_MB is a whole number of megabytes; got {limit!r}")
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcredit"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    _trim(folder, int(limit) * 10**6)
    return folder


def _trim(folder: Path, room: int) -> None:
    """Keep the entries that were used last, as far as there is room."""
    entries = []
    for path in folder.iterdir():
        # Another run may be at the same task.
        with contextlib.suppress(OSError):
            facts = path.stat()
            entries.append((max(facts.st_atime, facts.st_mtime), facts.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (room := room - size) < 0:
            with contextlib.suppress(OSError):
                path.unlink()


def repair_when_unreadable(folder: Path) -> None:
    """Delete damaged entries as soon as JAX meets one. It would warn at every run, and keep it."""
    show = warnings.showwarning

    def repair(message: Any, *others: Any, **named: Any) -> None:
        if not str(message).startswith(_UNREADABLE):
            show(message, *others, **named)
            return
        for path in folder.glob("*-cache"):
            with contextlib.suppress(OSError):
                if not _is_whole(path.read_bytes()):
                    path.unlink()

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = repair


def _is_whole(entry: bytes) -> bool:
    """Test zlib's checksum. An entry in another compression fails, and is only compiled again."""
    try:
        return bool(zlib.decompress(entry))
    except zlib.error:
        return False
