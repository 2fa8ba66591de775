"""Inputs and independent methods that several test files use."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import jaxcredit as jc

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
CASES = DATA / "cases"
SCHEMES = {
    "face_value": jc.FaceValue,
    "treasury": jc.Treasury,
    "discounted_face": jc.DiscountedFace,
    "market_value": jc.MarketValue,
}
TENORS, ZEROS = [0.25, 1, 2, 5, 10, 30], [-0.003, 0.004, 0.012, 0.026, 0.034, 0.037]
RATES = jc.FlatForwardCurve(TENORS, ZEROS)
MODEL = jc.Intensity(RATES, jc.HazardCurve([0.7, 3, 8], [0.02, 0.09, 0.05]))


def slope(function, at, step=1e-4):
    """Return a fourth-order central difference."""
    near, far = (function(at + k * step) - function(at - k * step) for k in (1, 2))
    return (8 * near - far) / (12 * step)


def flat_price(coupon, years, rate, hazard, recovery, scheme="face_value"):
    """Price a semi-annual textbook bond on flat curves, by each scheme's textbook formula."""
    t = np.arange(1, round(2 * years) + 1) / 2
    free, alive = np.exp(-rate * t), np.exp(-hazard * t)
    when_due = free * (alive + recovery * (1 - alive))
    at_default = recovery * hazard / (rate + hazard) * (1 - free * alive)
    coupons, principal = {
        "face_value": (free * alive, free * alive + at_default),
        "treasury": (when_due, when_due),
        "discounted_face": (free * alive, when_due),
        "market_value": (free * alive ** (1 - recovery),) * 2,
    }[scheme]
    return coupon / 2 * coupons.sum() + 100 * principal[-1]


COUPONS = [3, 9, 5, 11, 2, 7, 10, 4, 8, 6]
YEARS = [1, 2, 3, 4, 5, 6, 7, 10, 15, 20]


def flat_quotes(hazard, recovery, scheme="face_value", issuer="A", count=10):
    """Return exact quotes of one issuer, on a flat 4% curve."""
    bonds = list(zip(COUPONS, YEARS, strict=True))[:count]
    rows = [(issuer, c, t, flat_price(c, t, 0.04, hazard, recovery, scheme)) for c, t in bonds]
    return pl.DataFrame(rows, ["issuer", "coupon", "years", "price"], orient="row")


def drawn(report, profile):
    """Return a page as a browser has drawn it, with no error in its scripts."""
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    options = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    options += (
        f"disable-component-update disable-sync enable-logging=stderr user-data-dir={profile}"
    )
    options += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [
        browser,
        *(f"--{option}" for option in options.split()),
        "--virtual-time-budget=2000",
        "--dump-dom",
        report.as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "CONSOLE" not in page.stderr
    return page.stdout
