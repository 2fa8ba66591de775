"""The finished chunks of a run, kept on disk until its results are whole.

The folder holds `run.json`, with a hash of the inputs and the size of a chunk, and a zip file of
Parquet tables for each chunk. Every file appears whole or not at all.
"""

import io
import json
import zipfile
from pathlib import Path
from typing import Any, TypeAlias

from jaxcredit.errors import InputError
from jaxcredit.runs.atomic import write_files

Tables: TypeAlias = dict[str, bytes]
"""The content of Parquet files, by name."""

FORMAT_VERSION = 1
_MANIFEST = "run.json"


class Checkpoint:
    """Opens `folder` for these inputs, and refuses one that others left unless `restart`.

    A run that is resumed keeps its `chunk_size`.
    """

    def __init__(self, folder: Path, inputs: str, chunk_size: int, restart: bool) -> None:
        self.folder, manifest = folder, {"format_version": FORMAT_VERSION, "inputs": inputs}
        if restart or not any(folder.glob("chunk-*.zip")):
            self.remove()
            text = json.dumps(manifest | {"chunk_size": chunk_size})
            write_files([(folder / _MANIFEST, text.encode())])
        found = _read_manifest(folder)
        self.chunk_size = found.pop("chunk_size", None)
        if found != manifest or not isinstance(self.chunk_size, int) or self.chunk_size < 1:
            raise InputError(
                f"{folder} holds an unfinished run on different inputs or options: repeat that "
                "command to finish it (with --calls worst and any --mark model, if a release "
                "without those began it), give another --out, or discard it with --restart"
            )

    def load(self, chunk: int) -> Tables | None:
        """Return a chunk's tables, or None if it is missing or damaged."""
        try:
            with zipfile.ZipFile(self._path(chunk)) as archive:
                return {name: archive.read(name) for name in archive.namelist()}
        except (OSError, zipfile.BadZipFile):
            return None

    def save(self, chunk: int, tables: Tables) -> None:
        """Keep a finished chunk."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, table in tables.items():
                archive.writestr(name, table)
        write_files([(self._path(chunk), buffer.getvalue())])

    def remove(self) -> None:
        """Delete our own files, and the folder if nothing else is in it."""
        for pattern in ("chunk-*.zip", ".chunk-*.part", _MANIFEST):
            for path in self.folder.glob(pattern):
                path.unlink()
        if self.folder.is_dir() and not any(self.folder.iterdir()):
            self.folder.rmdir()

    def _path(self, chunk: int) -> Path:
        return self.folder / f"chunk-{chunk:06}.zip"


def _read_manifest(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / _MANIFEST).read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return {}
