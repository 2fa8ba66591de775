"""A market whose truth is known: ratings, sectors, rising curves, effects and noise."""

import numpy as np
import polars as pl

RATINGS = {"Aa2": 0.006, "A": 0.011, "Baa2": 0.02, "BB": 0.036}
SECTORS = {"Energy": 1.4, "Retail": 1.0, "Utilities": 0.7}
ISSUER_DEVIATION, COUPON_BP, SIZE_BP, NOISE = 0.12, 4.0, -6.0, 0.02
_STEPS = np.arange(30 * 48 + 1) / 48


def survival(level, t, slope=0.25):
    """Weibull's law, with `level` the mean hazard to five years."""
    return np.exp(-5 * level * (t / 5) ** (1 + slope))


def price(coupon, years, level, recovery=0.364, spread=0.0, slope=0.25):
    """Price a semi-annual bond on a flat 4% curve, with recovery of face, by summing."""
    t, steps = np.arange(1, round(2 * years) + 1) / 2, _STEPS[years >= _STEPS]
    risky = np.exp(-0.04 * t) * survival(level, t, slope)
    defaults = -np.diff(survival(level, steps, slope)) @ np.exp(-0.02 * (steps[1:] + steps[:-1]))
    own = np.exp(-spread * t)
    return coupon / 2 * risky @ own + 100 * (risky[-1] + recovery * defaults) * own[-1]


def own_spread(coupon, size=0.0):
    """Return the effects on a bond whose log size is that far above the usual."""
    return 1e-4 * (COUPON_BP * (coupon - 4.5) + SIZE_BP * size)


def market(issuers=120, seed=0):
    """Return quotes, one to six for an issuer, with each one's true `level` of hazard."""
    rng, rows = np.random.default_rng(seed), []
    for number in range(issuers):
        rating, sector = [*RATINGS][number % 4], [*SECTORS][number % 3]
        level = RATINGS[rating] * SECTORS[sector] * np.exp(rng.normal(0, ISSUER_DEVIATION))
        for _ in range(rng.choice([1, 1, 2, 2, 3, 6])):
            coupon, years, size = rng.integers(8, 29) / 4, rng.integers(3, 41) / 2, rng.normal()
            own = own_spread(coupon, size)
            noisy = own + 0.636 * level * rng.normal(0, NOISE)
            quote = price(coupon, years, level, spread=noisy)
            rows.append(
                (f"I{number}", rating, sector, coupon, years, 800 * np.exp(size), quote, level)
            )
    names = [
        "issuer",
        "rating",
        "sector",
        "coupon",
        "years",
        "amount_issued_m",
        "price",
        "level",
    ]
    table = pl.DataFrame(rows, names, orient="row").with_columns(seniority=pl.lit("Sr Unsecured"))
    return table.with_columns(id=pl.int_range(pl.len()).cast(str))


def issuer(name, level, recovery=0.364, count=6, slope=0.25, **columns):
    """Return exact quotes of one more issuer."""
    bonds = list(
        zip([5.0, 8, 3, 9, 2, 6] * 2, [5, 2, 10, 4, 7, 15, 1, 3, 20, 6, 12, 8], strict=True)
    )
    rows = [
        (f"{name} {recovery} {t}", c, float(t), price(c, t, level, recovery, own_spread(c), slope))
        for c, t in bonds
    ]
    table = pl.DataFrame(rows[:count], ["id", "coupon", "years", "price"], orient="row")
    columns = {
        "issuer": name,
        "seniority": "Sr Unsecured",
        "sector": "Retail",
        "rating": "BB",
    } | columns
    return table.with_columns(**{key: pl.lit(value) for key, value in columns.items()})


def coupon_dates(maturity):
    """Return a semi-annual bond's dates over the 40 years to its maturity."""
    months = np.datetime64(maturity, "M") - 6 * np.arange(80)[::-1]
    return months.astype("datetime64[D]") + np.timedelta64(int(maturity[-2:]) - 1, "D")


def accrued(coupon, maturity, day):
    """On 30/360, for days of the month up to the 28th."""
    last = max(date for date in coupon_dates(maturity) if date <= np.datetime64(day))
    months = (np.datetime64(day, "M") - last.astype("datetime64[M]")).astype(int)
    return coupon * (30 * months + int(day[-2:]) - int(maturity[-2:])) / 360


def dirty_price(coupon, maturity, day, rate=0.04, hazard=0.03, recovery=0.4, own=0.0):
    """On flat curves, with recovery of face value and an `own` spread on every payment."""
    t = (coupon_dates(maturity) - np.datetime64(day)).astype(int) / 365
    t = t[t > 0]
    alive = np.exp(-(rate + hazard) * t)
    principal = alive[-1] + recovery * hazard / (rate + hazard) * (1 - alive[-1])
    return coupon / 2 * alive @ np.exp(-own * t) + 100 * principal * np.exp(-own * t[-1])
