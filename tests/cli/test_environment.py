"""The command line in a user's environment: its cache folder and its console."""

import io
import os
import subprocess
import sys

import polars as pl
import pytest

from jaxcredit.cli.printing import print_table
from jaxcredit.engine import cache_folder
from tests.support import CASES


@pytest.mark.slow
def test_a_cut_kernel_is_compiled_again_and_replaced(tmp_path):
    settings = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    command = [sys.executable, "-m", "jaxcredit", "yields", CASES / "bonds.csv"]

    def run():
        env = settings | {"XDG_CACHE_HOME": str(tmp_path)}
        done = subprocess.run(command, capture_output=True, text=True, env=env)
        return done.returncode, done.stdout, done.stderr

    first = run()
    largest = max(tmp_path.glob("jaxcredit/*-cache"), key=lambda path: path.stat().st_size)
    size = largest.stat().st_size
    os.truncate(largest, size // 2)
    assert run() == first
    assert largest.stat().st_size > 0.9 * size


def test_the_cache_keeps_what_was_used_last(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("JAXCREDIT_CACHE_MB", "1")
    folder = cache_folder.own_folder()
    for name, used in {"old": 1, "used": 9, "new": 5}.items():
        (folder / name).write_bytes(bytes(400_000))
        os.utime(folder / name, (used, 5 if name == "new" else 1))
    assert {path.name for path in cache_folder.own_folder().iterdir()} == {"used", "new"}


@pytest.mark.parametrize(
    ("format", "expected"),
    [("table", b"\\u0141\xf3d\\u017a"), ("csv", "Łódź".encode()), ("json", "Łódź".encode())],
)
def test_a_console_that_lacks_a_letter(monkeypatch, format, expected):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print_table(pl.DataFrame({"issuer": ["Łódź"]}), format)
    assert expected in console.buffer.getvalue()


@pytest.mark.slow
def test_a_script_keeps_its_kernels_on_disk_by_one_call(tmp_path):
    code = "import polars as pl, jaxcredit as jc; jc.enable_cache('kept'); "
    code += "jc.commands.yields(pl.DataFrame({'coupon': [6], 'years': 5, 'price': 95}))"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    kinds = {path.name.startswith("trace-") for path in (tmp_path / "kept").iterdir()}
    assert kinds == {True, False}
