"""The labels behind the pure `Book` and `Market`: how to fit a book, and where its rows are."""

import copy
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

import equinox as eqx
import jax
import numpy as np
import polars as pl

from jaxcredit.book import Book, Contracts
from jaxcredit.calibrate.market import Bootstrapped, FlatSpreads, Minimised, Plan, Pooled, Quoted
from jaxcredit.calibrate.pooling.effects import EFFECTS, Effects
from jaxcredit.calibrate.tables.calibration import exact_and_joint
from jaxcredit.calibrate.tables.cds_curves import by_length, distinct_contracts, node_quotes
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.pooled.calibration import anchored_and_counted
from jaxcredit.calibrate.tables.pooled.peers import curve_peers, with_stand_ins
from jaxcredit.calibrate.tables.pooled.pool import pool_design
from jaxcredit.calibrate.tables.quotes import listing
from jaxcredit.commands.fitting import risky_quotes
from jaxcredit.errors import InputError, some
from jaxcredit.issuer_market import default_free
from jaxcredit.market import DEFAULT_FREE, Directory, Group, Market, Placement
from jaxcredit.numerics.arrays import Host, floats
from jaxcredit.numerics.batched import firsts, take
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.effects import Traits
from jaxcredit.portfolio.keys import find
from jaxcredit.portfolio.names import place_in
from jaxcredit.portfolio.positions import CREDIT_KEYS, DEFAULT_ISSUER, Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.portfolio.registry import scheme_named
from jaxcredit.portfolio.row_errors import describe
from jaxcredit.pricing.marks import Mark
from jaxcredit.valuation import option_marks


@dataclass(frozen=True)
class _Labels:
    """A book's positions. Each plan is kept, so that refitted markets share their kernels."""

    held: Positions
    plans: list[tuple[dict[str, Any], Plan]] = field(default_factory=list)

    def plan(self, **options: Any) -> Plan:
        known = {option.name for option in fields(Method)} - {"share_hazard"}
        if unknown := sorted(set(options) - known):
            raise InputError(
                f"fit_market has no option {unknown[0]}; it has {', '.join(sorted(known))}"
            )
        for earlier, plan in self.plans:
            if eqx.tree_equal(earlier, options):
                return plan
        self.plans.append((options, _plan(self.held, Method(**options))))
        return self.plans[-1][1]


def pure_book(held: Positions) -> Book:
    """Return the pytree of some positions."""
    held = _with_quoted_options(_of_one_market(held))
    labels = held["id"].astype(str), held["issuer"].astype(str), held["is_index"]
    contracts = Contracts(held.terms, *labels, held.date, _Labels(held))
    return Book(floats(held["notional"]), floats(_quotes(held)), contracts)


def stored_market(
    held: Positions, curves: RateCurves, credit: pl.DataFrame, method: Method
) -> Market:
    """Return the market of a calibration's credit table, with the marks of its bonds."""
    stored = CreditCurves.of(credit, method.family)
    held = _with_quoted_options(_of_one_market(held))
    book = LabelledBook.of(held, curves, stored, method.scheme).at_market()
    held, risky = book.positions, ~book.positions["default_free"]
    groups = [group for group in book.groups if risky[group.rows[0]]]
    curve = [book.curve[group.rows[firsts(group.places)]] for group in groups]
    stacks = [take(group.market, np.unique(group.places)) for group in groups]
    effects = usual = None
    if stored.effects is not None:
        usual = stored.effects[np.concatenate(curve)]
        effects = Effects(*(np.nan_to_num(usual[k].to_numpy()) for k in ("effect_scale", EFFECTS)))
    marks = book.marks or Mark(*np.zeros((2, len(held))))
    directory = _directory(held, [stored.keys[rows] for rows in curve], usual)
    safe = default_free(curves.of(held.take(np.zeros(1, int))))
    of_options = option_marks(book.groups, held.terms)
    return jax.device_put(Market([*stacks, safe], marks, effects, directory, of_options))


def _with_quoted_options(held: Positions) -> Positions:
    """Leave a premium only where it sets the volatility, all of which a market's mark then adds."""
    terms, lacking = held.terms, held.terms.lacks_volatility
    if np.isnan(terms.premiums).all():
        return held
    terms = terms.with_columns(np.isfinite(terms.premiums) & ~lacking, {"premium": np.nan})
    return replace(held, terms=terms.with_columns(lacking, {"volatility": 0.0}))


def _of_one_market(held: Positions) -> Positions:
    if len(currencies := held.frame["currency"].drop_nulls().unique().sort()) > 1:
        has = f"{held.table.name} has several currencies ({some(currencies.to_list())})"
        raise InputError(f"{has}, but a market has one curve: keep one with File(where=...)")
    return held.on_one_date()


def _quotes(held: Positions) -> Host:
    of_cds = np.where(np.isnan(held["upfront"]), held["spread"], held["upfront"])
    return np.where(held.terms.protection, of_cds, held["price"])


def _plan(held: Positions, method: Method) -> Plan:
    pooled, usual, stacks = None, None, list[pl.DataFrame]()
    # A row that these options cannot use may suit others, so the book's own table is not marked.
    risky = replace(held, table=copy.deepcopy(held.table)).where(~held["default_free"])
    if len(risky) and not risky.priced.any():
        raise InputError(f"no risky position of {held.table.name} has a quote to fit a curve to")
    alone = risky_quotes(risky, method) if len(risky) else risky
    if method.pool and len(alone):
        pooled, keys, usual, alone = _pooled(held, alone, method)
        stacks.append(keys)
    parts = list(_parts(held, alone, replace(method, pool=False))) if len(alone) else []
    if unusable := [error for error in risky.skipped if error not in held.skipped]:
        raise InputError(describe(unusable))
    directory = _directory(held, stacks + [keys for _, keys in parts], usual)
    marked = held.terms.has_yield & np.isfinite(held["price"])
    return Plan(pooled, [part for part, _ in parts], scheme_named(method.scheme), marked, directory)


def _pooled(
    held: Positions, quotes: Positions, method: Method
) -> tuple[Pooled, pl.DataFrame, pl.DataFrame, Positions]:
    """Return a pool, its curves' keys and usual bonds, and the rows that are also fitted alone."""
    wanted, priced = with_stand_ins(quotes)
    quoted, distinct = _quoted(held, wanted, priced)
    (keys, fit), (anchored, counted) = distinct.credit_keys, anchored_and_counted(wanted, priced)
    curves = keys.with_columns(copy=0).hstack(curve_peers(quotes, keys))
    first = firsts(quoted.quote)
    design, labels = pool_design(quoted.listing, counted[first], Traits.of(distinct), curves)
    served = np.bincount(fit, anchored[first]) == 0
    pool = Pooled(quoted, design, method.pooling(distinct, fit), served)
    return pool, keys, labels.usual, wanted.where(anchored)


def _parts(
    held: Positions, quotes: Positions, method: Method
) -> Iterator[tuple[Bootstrapped | Minimised, pl.DataFrame]]:
    """Yield each stack of curves that are fitted one by one, with its keys."""
    exact, joint = exact_and_joint(quotes, method.family)
    for wanted in (rows for rows in (exact, joint, ~exact & ~joint) if rows.any()):
        quoted, distinct = _quoted(held, quotes.where(wanted))
        keys, fit = distinct.credit_keys
        rule = method.recovery_rule(distinct, fit)
        if wanted is not exact:
            yield Minimised(quoted, method.family, wanted is joint, rule, method.solver()), keys
            continue
        for fits, rows in by_length(node_quotes(distinct, fit), fit):
            contracts, _, dates = distinct_contracts(distinct, rows)
            terms = distinct.terms.coupon, rule.recovery[fits], method.negative_hazard
            yield Bootstrapped(quoted, rows, contracts, dates, *terms), keys[fits]


def _quoted(
    held: Positions, rows: Positions, priced: Host | bool = True
) -> tuple[Quoted, Positions]:
    """Return the distinct quotes among some of the positions, as arrays and with their labels."""
    given, by_spread = _quotes(rows), rows.terms.protection & np.isnan(rows["upfront"])
    flat = by_spread & rows["quoted"]
    # Until there is a curve, a flat spread stands for its upfront amount, and so keeps its coupon.
    rows = replace(
        rows, frame=rows.frame.with_columns(upfront=np.where(flat, given, rows["upfront"]))
    )
    distinct, which = rows.at_par().without_repeats()
    first = firsts(which)
    on_flat = distinct.where(flat[first])
    quoted = Quoted(
        listing=listing(distinct, distinct.credit_keys[1]),
        batch=distinct.by_curve,
        lots=np.searchsorted(held.rows, rows.rows),
        quote=which,
        stand_in=np.where(priced, np.nan, given)[first],
        at_par=(by_spread & ~flat)[first],
        flat=FlatSpreads(np.flatnonzero(flat[first]), on_flat.batch, on_flat.quoting_recovery)
        if flat.any()
        else None,
    )
    return quoted, distinct


def _directory(
    marked: Positions, stacks: list[pl.DataFrame], usual: pl.DataFrame | None
) -> Directory:
    """Return that of a market whose stacks have these keys, and then one for the default-free.

    A later curve replaces an earlier one that has its keys. Any `usual` bonds are those of the
    first curves, which have effects.
    """
    keys = pl.concat([marked.frame.select(CREDIT_KEYS).clear(), *stacks])
    keys = keys.with_columns(pl.col("issuer").fill_null(DEFAULT_ISSUER))
    issuers, owner = np.unique(keys["issuer"].to_numpy().astype(str), return_inverse=True)
    starts = np.cumsum([0, *map(len, stacks)])
    serving = keys.with_row_index().unique(CREDIT_KEYS, keep="last", maintain_order=True)
    named = serving.select(CREDIT_KEYS).with_columns(pl.col("issuer").replace(DEFAULT_ISSUER, None))

    @functools.lru_cache(maxsize=8)
    def place(contracts: Contracts) -> Placement:
        assert isinstance(contracts.labels, _Labels)
        held = contracts.labels.held
        if held.date != marked.date:
            raise InputError(f"the book is of {held.date}, but the market of {marked.date}")
        both = pl.concat([held.frame["currency"], marked.frame["currency"]]).drop_nulls()
        if len(both := both.unique(maintain_order=True)) > 1:
            raise InputError(f"the book is in {both[0]}, but the market in {both[1]}")
        found, safe = find(held, named), held["default_free"]
        if (lacking := (found < 0) & ~safe).any():
            names = some(list(dict.fromkeys(held["issuer"][lacking].tolist())))
            hint = "fit it to a book that has them, with a quote or with pool=True"
            raise InputError(f"the market has no curve for {names}: {hint}")
        curve = np.append(serving["index"].cast(int), DEFAULT_FREE)[np.where(safe, -1, found)]
        stack = np.where(safe, len(stacks), np.searchsorted(starts, curve, "right") - 1)
        groups = [
            Group(k, rows, (curve[rows] - starts[k]) * ~safe[rows], held.take(rows).batch)
            for k in np.unique(stack).tolist()
            for rows in [np.flatnonzero(stack == k)]
        ]
        pooled, features = np.where(curve < (0 if usual is None else len(usual)), curve, -1), None
        if usual is not None:
            features = Traits.of(held).features(usual[pooled.clip(0)]) * (pooled >= 0)[:, None]
        bonds = _identities(held)
        mark = place_in(bonds, _identities(marked), bonds.columns)
        quotes = np.fmax(held.terms.premiums, held.terms.forward_prices)
        if (unseen := np.isfinite(quotes) & (mark < 0)).any():
            hint = "fit it to a book that has it, so quoted, or give its vol and no forward_price"
            raise InputError(
                f"the market has no mark for the option {held['id'][unseen][0]}: {hint}"
            )
        return Placement(groups, pooled, np.append(owner, DEFAULT_FREE)[curve], mark, features)

    owners = [*np.split(owner, starts[1:])[:-1], np.array([DEFAULT_FREE])]
    return Directory(marked.date, issuers, owners, place)


def _identities(held: Positions) -> pl.DataFrame:
    """Return what tells each position from any other. An id that is only its line does not."""
    terms, given = held.terms, pl.Series(~held.table.blank("id")[held.rows])
    known = held.frame.select(pl.when(given).then("id"), *CREDIT_KEYS, "years")
    known = known.with_columns(coupon=terms.coupon, margin=terms.margin, frequency=terms.frequency)
    known = known.with_columns(own=terms.each("identity"))
    known = known.with_columns(premium=terms.premiums, forward_price=terms.forward_prices)
    return known.with_columns(lot=pl.int_range(pl.len()).over(known.columns))
