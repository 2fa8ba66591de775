"""The wheel, the docs' examples, the import check and the benchmarks' agreement checks."""

import doctest
import importlib
import operator
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

import jaxcredit
from jaxcredit import commands, examples
from tests.support import ROOT

SOURCE = ["jaxcredit", "calibrate", "risk"]


def run(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


@pytest.mark.slow
def test_the_wheel_holds_the_source_and_runs_an_example(tmp_path):
    checkout, installed = tmp_path / "checkout", tmp_path / "installed"
    for folder in SOURCE:
        shutil.copytree(
            ROOT / folder, checkout / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    expected = {
        ("" if path.is_relative_to(checkout / "jaxcredit") else "jaxcredit/")
        + path.relative_to(checkout).as_posix()
        for path in checkout.rglob("*.*")
    }
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, checkout)
    built = run("-m", "build", "--wheel", "--no-isolation", cwd=checkout)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next((checkout / "dist").glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info" not in name} == expected
        wheel.extractall(installed)

    # -S keeps the editable install of the checkout out of sight.
    path = os.pathsep.join(
        [str(installed), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    )
    bonds, curve = (installed / file.relative_to(ROOT) for file in examples.FILES["greece"])
    command = "run", bonds, "--curve", curve, "--no-compare", "--out", "greece"
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}}
    # The second run finds its kernels on disk.
    first, second = (
        run("-S", "-m", "jaxcredit", *command, "--format", "csv", **settings) for _ in "12"
    )
    assert first.returncode == 0, first.stderr
    assert "Greece" in first.stdout
    assert second.stdout == first.stdout
    assert (tmp_path / "greece" / "report.html").exists()


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[] if page.name == "README.md" else pytest.mark.slow)
        for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
        if ">>>" in page.read_text("utf-8")
    ],
    ids=lambda page: page.name,
)
def test_examples_in_the_docs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text("utf-8").replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


PUBLIC = [
    f"{module}{name}"
    for module in ("", "calibrate.", "risk.", "commands.")
    for name in importlib.import_module(f"jaxcredit.{module}".rstrip(".")).__all__
]
# The first has a test of its own, and so have the two that take half a minute each.
RUN_ELSEWHERE = "enable_cache", "commands.demo", "commands.reproduce"


def test_every_public_name_has_an_example():
    assert not [
        name for name in PUBLIC if ">>>" not in operator.attrgetter(name)(jaxcredit).__doc__
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in RUN_ELSEWHERE])
def test_examples_in_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = doctest.DocTestFinder().find(operator.attrgetter(name)(jaxcredit), name, globs={})
    results = [doctest.DocTestRunner().run(examples) for examples in found]
    assert (sum(one.failed for one in results), results[0].attempted > 0) == (0, True)


def test_fits_and_greeks_from_arrays_need_no_tables():
    code = "import sys, jaxcredit as j; j.calibrate, j.risk, j.price; print(set(sys.modules))"
    loaded = run("-c", code).stdout
    assert ("'jaxcredit.calibrate'" in loaded, "polars" in loaded, "jaxcredit.io" in loaded) == (
        True,
        False,
        False,
    )


@pytest.mark.parametrize(
    ("file", "line", "allowed"),
    [
        ("risk/a.py", "from jaxcredit.calibrate import Family", True),
        ("calibrate/a.py", "from jaxcredit import risk", False),
        ("calibrate/a.py", "from ..risk import greeks", False),
        ("risk/a.py", "from jaxcredit.cli.app import app", False),
        ("jaxcredit/io/a.py", "import jaxcredit.calibrate, polars", True),
        ("jaxcredit/portfolio/a.py", "from jaxcredit.io.file import File", False),
        ("jaxcredit/curves/a.py", "from jaxcredit.models.base import Model", False),
        ("jaxcredit/pricing/a.py", "from jaxcredit.engine import batch", False),
        ("calibrate/a.py", "from .tables import quotes", False),
        ("jaxcredit/valuation.py", "import polars", False),
        ("jaxcredit/market.py", "from jaxcredit.io.file import File", False),
        ("calibrate/families/base.py", "def columns():\n import polars", False),
        ("calibrate/tables/a.py", "import polars", True),
        ("risk/scenarios/a.py", "def f():\n import polars", False),
        ("jaxcredit/numerics/a.py", "from jaxcredit import price", False),
        ("jaxcredit/unknown/a.py", "", False),
    ],
)
def test_the_import_check(tmp_path, file, line, allowed):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(line)
    check = run(ROOT / ".ci" / "import_direction.py", tmp_path)
    assert (check.returncode == 0, f"{file}:" in check.stderr) == (allowed, not allowed)


@pytest.mark.parametrize(
    ("file", "line", "allowed"),
    [
        ("risk/a.py", "held.terms.kind == 'cds'", False),
        ("risk/a.py", "terms[rows].kind", False),
        ("risk/a.py", "kind_of(item).name == 'cds'", False),
        ("risk/a.py", "isinstance(item, (int, Swap))", False),
        ("risk/a.py", "type(item) is Swap", False),
        ("risk/a.py", "match item:\n case Swap(): pass", False),
        ("calibrate/a.py", "from jaxcredit.instruments.kind import KINDS", False),
        ("jaxcredit/io/a.py", "from jaxcredit.instruments.swap import Swaps", False),
        ("risk/a.py", "terms.has_yield\n" * 1000, False),
        ("risk/a.py", "terms.has_yield, kind_of(item).price(item), doubt.kind", True),
        ("jaxcredit/instruments/a.py", "terms.kind == 'cds' or isinstance(item, Swap)", True),
    ],
    ids=lambda value: str(value)[:40],
)
def test_only_instruments_may_ask_what_kind_a_position_is(tmp_path, file, line, allowed):
    swaps = "class Swap(Instrument): ...\nclass Swaps(Kind[Swap]): ..."
    for name, text in {"jaxcredit/instruments/swap.py": swaps, file: line}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    check = run(ROOT / ".ci" / "kind_questions.py", tmp_path)
    assert (check.returncode == 0, "a method to Kind" in check.stderr) == (allowed, not allowed)


@pytest.mark.parametrize(
    "job", ["price", "greeks", "fit", "real_fit", "cds", "scenarios", "callable"]
)
def test_both_sides_of_the_benchmark_do_the_same_work(job):
    from benchmarks.jobs import Jobs

    jobs = Jobs(3)
    trial = getattr(jobs, job)(0)
    jobs.quantlib.set_curves(trial.curves)
    theirs = trial.quantlib()
    assert abs(trial.ours()[: len(theirs)] - theirs).max() < trial.tolerance


@pytest.mark.slow
def test_both_sides_of_the_benchmark_write_the_same_risk(tmp_path):
    from benchmarks import end_to_end, quantlib_script
    from benchmarks.jobs import Jobs

    end_to_end.write_inputs(Jobs(3), 0, tmp_path)
    files = tmp_path / "bonds.csv", tmp_path / "curve.csv"
    commands.run(*files, recovery=0.4, compare=False, out=tmp_path)
    quantlib_script.main(tmp_path)
    assert end_to_end.largest_difference(tmp_path) < 0.5
