"""A book under the default rates of its ratings: their law, and each position's expected loss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.errors import InputError, listing, some
from jaxcredit.instruments.ageing import mean_outstanding
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.instruments.index.like_names import as_listed
from jaxcredit.instruments.index_option.premium import quoting
from jaxcredit.issuer_market import Shift
from jaxcredit.models.base import STANDARD_TENORS, Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.default_rates import DefaultRates
from jaxcredit.portfolio.names import place_in
from jaxcredit.portfolio.peers import label_notches, sectors_and_ratings
from jaxcredit.portfolio.seniority import AVERAGE_RECOVERY, seniority_ranks
from jaxcredit.pricing.measures import credit_spread, default_value, price
from jaxcredit.risk.scenarios.factors import TIMING, ListedScenarios, RiskFactors
from jaxcredit.risk.scenarios.migration import Ratings
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.simulation import Simulation
from jaxcredit.schemes import Scheme

_LEAST_SPREAD = 1e-4
_ON_THE_EVE = 1 - 1e-6
_NEARLY_SURE = 1 - 1e-9


def rated(
    market: Simulation,
    groups: Sequence[RiskFactors],
    book: LabelledBook,
    rates: DefaultRates,
    spreads: Host | None,
    years: float,
) -> tuple[Simulation, dict[str, pl.DataFrame], list[str]]:
    """Give a simulation the chances of each rating in some years. `spreads` are by grade."""
    grade = rates.grade_of(_issuers_notches(market.issuers, book))
    risky = np.unique(np.concatenate([market.issuer_of(f)[f.risky] for f in groups]))
    if not (grade[risky] >= 0).any():
        rows = compress(rates.grades, np.isfinite(rates.matrices[0, :, -1]))
        has = f"{rates.name}, which has {some(list(rows))}"
        raise InputError(f"no risky position has a rating of {has}: give a column named rating")
    chances, tables = np.nan_to_num(rates.chances(years)), dict[str, pl.DataFrame]()
    if rates.migrates:
        own = _own_spreads(market, groups, grade, len(rates.grades))
        spreads = _filled(own["own_spread"].to_numpy(), rates) if spreads is None else spreads
        columns = {"rating": rates.grades, "spread_bp": 1e4 * spreads, "issuers": own["issuers"]}
        tables["rating_spreads"] = pl.DataFrame(columns)
    elif spreads is not None:
        raise InputError(f"--rating-spreads needs a transition matrix, which {rates.name} is not")
    on_the_way = np.column_stack([rates.chances(share * years)[:, -1] for share in TIMING])
    timing = -np.log1p(-np.minimum(np.nan_to_num(on_the_way), _NEARLY_SURE))
    unrated = list(dict.fromkeys(as_listed(market.issuers[risky[grade[risky] < 0]])))
    note = f"have no rating of {rates.name}, and keep the default probability of their prices"
    warnings = [f"{listing(unrated, 'issuer')} {note}"] if unrated else []
    return (
        replace(market, ratings=Ratings(grade, chances[grade], timing[grade], spreads)),
        tables,
        warnings,
    )


def _issuers_notches(issuers: Host, book: LabelledBook) -> Host:
    """Return each issuer's rating; or else that of its name in an index.

    An issuer's is that of its senior unsecured debt, or of the rank nearest to that. Rows that have
    a price come first, and each of their ratings counts once in the mean.
    """
    held, senior = book.positions, list(AVERAGE_RECOVERY).index("senior unsecured")
    ranks = seniority_ranks(held.frame["seniority"])
    ranks_from_senior = np.abs(np.where(ranks < 0, 0, ranks - senior))
    precedence = ranks_from_senior + len(AVERAGE_RECOVERY) * ~held.priced
    own = sectors_and_ratings(held).with_columns(held.frame["issuer"], precedence=precedence)
    own = own.filter(~held["is_index"]).drop_nulls("notch")
    first_in_line = pl.col("notch").filter(pl.col("precedence") == pl.min("precedence"))
    parts = [own.group_by("issuer").agg(first_in_line.unique().mean())]
    parts += [i.names.select("issuer", notch=label_notches(i.names)) for i in book.indices]
    known = pl.concat(parts).fill_nan(None).drop_nulls().unique("issuer", keep="first")
    place = place_in(pl.DataFrame({"issuer": issuers}), known, ["issuer"])
    return np.asarray(np.append(known["notch"].to_numpy(), np.nan)[place])


def _own_spreads(
    market: Simulation, groups: Sequence[RiskFactors], grade: Host, count: int
) -> pl.DataFrame:
    """Return, for each grade, the median spread of the book's issuers in it, and their number."""
    parts = [{"issuer": market.issuer_of(f)[f.risky], "spread": f.spread[f.risky]} for f in groups]
    issuers = (
        pl.concat(map(pl.DataFrame, parts)).group_by("issuer").agg(pl.col("spread").unique().mean())
    )
    grades = issuers.filter(pl.col("spread") > 0).group_by(grade=pl.lit(grade).gather("issuer"))
    found = grades.agg(own_spread=pl.median("spread"), issuers=pl.len())
    everyone = pl.DataFrame({"grade": range(count)})
    return (
        everyone.join(found, "grade", "left")
        .sort("grade")
        .with_columns(pl.col("issuers").fill_null(0))
    )


def _filled(medians: Host, rates: DefaultRates) -> Host:
    """Return spreads that rise as ratings fall. A missing one's log is linear in its notch."""
    known = np.isfinite(medians)
    notches, logs = rates.notches[known], np.log(np.maximum(medians[known], _LEAST_SPREAD))
    if known.sum() < 2 or (slope := np.polyfit(notches, logs, 1)[0]) <= 0:
        cause = "the book has too few ratings, or too unclear an order, to give each one's spread"
        raise InputError(f"{cause}: give --rating-spreads")
    beyond = rates.notches - np.clip(rates.notches, notches[0], notches[-1])
    return np.maximum.accumulate(np.exp(np.interp(rates.notches, notches, logs) + slope * beyond))


@dataclass(frozen=True)
class _Outcomes(ListedScenarios):
    """A scenario for each grade, in which every rated issuer has it; and one for default."""

    market: Simulation
    outcomes: Host
    measure: str = ""

    @property
    def names(self) -> Host:
        return self.outcomes

    def scenarios(self, numbers: Host, groups: Sequence[RiskFactors]) -> list[Shift]:
        assert self.market.ratings
        found = []
        for factors in groups:
            outcomes = self.market.ratings.outcomes(factors, self.market.issuer_of(factors))
            scale, shift = (table[numbers, :, None] for table in outcomes)
            rates = np.zeros((len(numbers), *factors.rate_times.shape))
            default, eve = numbers[:, None] == self.count - 1, _ON_THE_EVE * factors.life
            found.append(factors.moved(rates, scale, shift, default=default, default_time=eve))
        return found


def rating_tables(
    job: Revaluation, book: LabelledBook, rates: DefaultRates, years: float
) -> dict[str, pl.DataFrame]:
    """Return `expected_loss` and, for a transition matrix, `migration`: of the rated positions.

    They are over the horizon's `years`, or over a position's life if that is shorter.
    """
    market, held = job.source, book.positions
    assert isinstance(market, Simulation)
    assert market.ratings
    issuer = np.searchsorted(market.issuers, held["issuer"].astype(str)) % len(market.issuers)
    keep = (market.ratings.grade[issuer] >= 0) & ~held["default_free"] & ~held["is_index"]
    if not keep.any():
        return {}
    grade, life = market.ratings.grade[issuer[keep]], _lives(job)[keep]
    shares, which = np.unique(life, return_inverse=True)
    chances = np.array([rates.chances(share * years) for share in shares])[which, grade]
    size = held["notional"][keep] / FACE
    figures = _hazards(rates, grade), life * market.horizon
    value, jump, implied, spread, needed = book.where(keep).marked.gathered(_losses, *figures)
    # Where no time passes, an amortiser's life allows for its repayments already.
    at_risk = mean_outstanding(held.terms[keep], figures[1]) if job.carries else 1.0
    labels = held.frame.filter(keep).select("id", "issuer", "currency")
    table = labels.with_columns(
        rating=pl.Series(rates.grades)[grade],
        default_prob=chances[:, -1],
        implied_default_prob=implied,
        expected_loss=-size * at_risk * jump * chances[:, -1],
        spread_bp=1e4 * spread,
        expected_loss_bp=1e4 * needed,
        risk_premium_share=1 - needed / np.where(spread > 0, spread, np.nan),
    ).fill_nan(None)
    if not rates.migrates:
        return {"expected_loss": table}

    outcomes = np.array([*rates.grades, "D"])
    numbers = np.arange(len(outcomes))
    each = replace(job, source=_Outcomes(market, outcomes))
    changes = each.in_full((numbers, np.eye(len(numbers)))).weighted
    values = (size * value)[:, None] + changes[keep]
    mean = np.vecdot(chances, values)
    deviation = np.sqrt(np.vecdot(chances, (values - mean[:, None]) ** 2))
    by_outcome = labels[np.arange(len(grade)).repeat(len(outcomes))].with_columns(
        rating=np.tile(outcomes, len(grade)), probability=chances.ravel(), value=values.ravel()
    )
    table = table.with_columns(mean_value=mean, std_value=deviation)
    return {"expected_loss": table, "migration": by_outcome}


def _lives(job: Revaluation) -> Host:
    """Return the share of the horizon for which each position lives."""
    life = np.ones(len(job.currency))
    for factors in job.groups:
        life[factors.rows] = factors.life[factors.factor]
    return life


def _hazards(rates: DefaultRates, grade: Host) -> HazardCurve:
    """Return the curves that give some grades' cumulative default rates."""
    years = np.union1d(rates.years, [tenor for tenor in STANDARD_TENORS if tenor >= 1])
    defaults = np.column_stack([rates.chances(t)[:, -1] for t in years])[grade]
    exposure = np.maximum.accumulate(-np.log1p(-np.minimum(defaults, _NEARLY_SURE)), axis=1)
    return HazardCurve.stacked(
        years[None], np.diff(exposure, prepend=0) / np.diff(years, prepend=0)
    )


def _losses(
    item: Instrument, model: Model, scheme: Scheme, hazard: HazardCurve, years: Array
) -> tuple[Array, ...]:
    """Return the price, the jump to default and its chance, the spread, and the fair spread."""
    value, model = price(item, model, scheme), model.prepared()
    rates, recovery = quoting(model, scheme.recovery)
    fair = Intensity(rates, hazard), scheme.without_basis()[0].with_recovery(recovery)
    spreads = credit_spread(item, model, scheme), credit_spread(item, *fair)
    return value, default_value(item, model, scheme) - value, 1 - model.survival(years), *spreads
