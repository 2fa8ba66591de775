import gc
import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from jaxcredit.cli import main
from jaxcredit.engine import cache
from jaxcredit.runs.checkpoint import Checkpoint

# Most of the time goes to compiling. Batch kernels set these options for themselves.
_QUICK = "--xla_backend_optimization_level=0"
_QUICK += " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
os.environ["XLA_FLAGS"] = f"{_QUICK} {os.environ.get('XLA_FLAGS', '')}"
gc.set_threshold(100_000)

jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_configure(config):
    """Let the workers and subprocesses of one run share compiled kernels, but not the user's."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
        os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        jax.config.update("jax_compilation_cache_dir", folder.name)


def pytest_collection_modifyitems(items):
    """Leave the short files until last, so that the workers finish together."""
    items.sort(
        key=lambda item: item.path.parent.name in ("numerics", "curves", "pricing", "cli", "engine")
    )


@pytest.fixture(autouse=True)
def forget_the_command_line_s_cache():
    yield
    cache.folder = None


@pytest.fixture(autouse=True, scope="module")
def make_room_for_more_kernels():
    """Linux gives a process 65,530 memory maps, and XLA crashes once its kernels have used them."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 38_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def market():
    """Vendors' files, which cannot be distributed with the project."""
    folder = Path(__file__).parents[2] / "shared" / "market"
    if not folder.is_dir():
        pytest.skip("the vendors' market files are not beside this checkout")
    return folder


@pytest.fixture
def write(tmp_path):
    def write(name, text, encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding, newline="")
        return tmp_path / name

    return write


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def saved(monkeypatch):
    """The numbers of the chunks that runs save. The fourth is interrupted."""
    saved, save = [], Checkpoint.save

    def interrupt_at_the_fourth(checkpoint, number, tables):
        saved.append(number)
        if len(saved) == 4:
            raise KeyboardInterrupt
        save(checkpoint, number, tables)

    monkeypatch.setattr(Checkpoint, "save", interrupt_at_the_fourth)
    return saved
