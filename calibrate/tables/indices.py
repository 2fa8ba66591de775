"""A book's indices, with their names' curves adjusted to them, and its options' volatilities."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate.skew import adjust_basket
from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.dates.arithmetic import date_at
from jaxcredit.doubts import Doubt
from jaxcredit.engine.batch import map_rows
from jaxcredit.engine.layout import usual_width
from jaxcredit.errors import InputError, listing
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.cds.contract import CDS, count_premiums, premium_schedule
from jaxcredit.instruments.cds.legs import legs
from jaxcredit.instruments.index.basket import Basket, intrinsic_spread
from jaxcredit.instruments.index_option.contract import IndexOption
from jaxcredit.instruments.index_option.premium import forward_price, implied_vol
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import distinct_rows, first_row, shared, take
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.indices import Index, stacked_steps
from jaxcredit.portfolio.keys import find
from jaxcredit.portfolio.positions import Positions
from jaxcredit.schemes import Scheme


def index_curves(book: LabelledBook) -> list[tuple[Host, IssuerMarket]]:
    """Return the rows on each curve of each index, and that curve as a market of one row."""
    held, found = book.positions, []
    for rows, _, market, places in book.groups:
        if (mine := held["is_index"][rows]).any():
            rows, market = rows[mine], jax.device_get(take(market, places[mine]))
            first, which = distinct_rows((market, held.credit_keys[1][rows]))
            found += [(rows[which == k], take(market, first[[k]])) for k in range(len(first))]
    return sorted(found, key=lambda index: index[0][0])


def own_basket(market: IssuerMarket) -> Basket | None:
    """Return a market of one row as a basket of one name, if it is a curve of hazards."""
    model, scheme = market
    if not (isinstance(model, Intensity) and isinstance(model.hazard, HazardCurve)):
        return None
    return Basket(first_row(model.rates), model.hazard, np.asarray(scheme.recovery), np.ones(1))


def names_basket(
    index: Positions, rates: Curve, sources: Sequence[CreditCurves], own: Basket | None
) -> tuple[pl.DataFrame, Basket] | None:
    """Return the live names of the index of one position, each on the first curve that serves it.

    A name that has none takes the index's `own`, with a warning.
    """
    assert index.constituents is not None
    members, labels = index.constituents.live(index.frame)
    if members.is_empty():
        return None
    names, title = as_names(index, members["issuer"]), index["issuer"][0]
    # The table of constituents has its curves under the index's title.
    ranks = (pl.lit(rank, pl.String) for rank in (title, "senior unsecured", None))
    ranked = [replace(names, frame=names.frame.with_columns(seniority=rank)) for rank in ranks]
    curves: dict[int, tuple[Host, Host, float]] = {}
    for credit in sources:
        tried = np.array([find(own_rank, credit.keys) for own_rank in ranked])
        row = np.choose((tried >= 0).argmax(axis=0), tried)
        served = (row >= 0) & (credit.settings["model"] == "hazard").to_numpy()[row]
        # A curve that names no issuer is the index's too, and says nothing of its names.
        served &= credit.keys["issuer"].is_not_null().to_numpy()[row]
        if served.any():
            steps, recovery = credit.hazard_curves(row[served]), credit.settings["recovery"]
            times, hazards = (
                np.resize(a, (served.sum(), a.shape[1])) for a in (steps.times, steps.rates)
            )
            found = zip(times, hazards, recovery[row[served]], strict=True)
            curves = dict(zip(np.flatnonzero(served), found, strict=True)) | curves
    if lacking := [name for k, name in enumerate(members["issuer"]) if k not in curves]:
        cause = f"{listing(lacking, 'name')} of {title} have no quote and no hazard curve"
        if own is None:
            raise InputError(f"{cause}, and nor has the index")
        index.table.warnings.append(Doubt("constituents", f"{cause}, so they take the index's"))
    usual = own and (own.hazards.times[0], own.hazards.rates[0], own.recoveries[0])
    times, hazards, recoveries = zip(
        *(curves.get(k, usual) for k in range(len(names))), strict=True
    )
    basket = rates, stacked_steps(times, hazards), np.array(recoveries)
    labels = labels.with_columns(members["issuer"], has_curve=np.isin(range(len(names)), [*curves]))
    return labels, Basket(*basket, members["weight"].to_numpy())


def as_names(contracts: Positions, issuers: pl.Series) -> Positions:
    """Return each of some contracts of an index on each of its names in turn."""
    rows = np.arange(len(contracts)).repeat(len(issuers))
    frame = contracts.frame[rows].with_columns(
        issuer=pl.concat([issuers] * len(contracts)),
        seniority=pl.lit(None, pl.String),
        is_index=False,
    )
    return replace(contracts, frame=frame, terms=contracts.terms[rows], rows=contracts.rows[rows])


def looked_through(book: LabelledBook, sources: Sequence[CreditCurves]) -> LabelledBook:
    """Give the book its `indices`, with each name on the first of the sources that has it."""
    held, indices = book.positions, []
    if held.constituents is None:
        return book
    if book.curves is None:
        raise InputError("--constituents needs --curve, the discount curve")
    for rows, market in index_curves(book):
        first = held.take(rows[:1]).underlying()
        rates = first_row(book.curves.of(first))
        if found := names_basket(first, rates, sources, own_basket(market)):
            indices.append(_adjusted(held.take(rows), rows, market, *found))
    return replace(book, indices=tuple(indices))


def _adjusted(
    held: Positions, rows: Host, market: IssuerMarket, names: pl.DataFrame, basket: Basket
) -> Index:
    """Adjust the names to every maturity that is held, and to the shorter nodes of the curve."""
    maturities, own = held.terms.maturity, own_basket(market)
    nodes = np.zeros(0) if own is None else np.unique(own.hazards.times)[:-1]
    nodes = date_at(held.terms.date[0], nodes)
    maturities = np.union1d(maturities, nodes[nodes < maturities.max()])
    terms = replace(held.as_quotes().terms[np.zeros(len(maturities), int)], maturity=maturities)
    inputs = shared((premium_schedule(terms, usual_width(count_premiums(terms))), basket))
    found = first_row(map_rows(_raised, *market, *inputs, most=1))
    spreads, intrinsic, recovery, times, hazards, powers = found
    if np.isnan(powers).any():
        raise InputError(
            f"the names of {held['issuer'][0]} cannot be made to reprice it: its spreads are "
            f"{_in_bp(spreads)} bp, and theirs {_in_bp(intrinsic)}"
        )
    adjusted = basket._replace(hazards=stacked_steps(times, hazards))
    known = names["has_curve"].any()
    from_names = not held.priced.any() and np.allclose(powers, 1, rtol=0, atol=1e-9)
    skew = held.frame[[0] * len(terms)].select("date", "currency", index="issuer")
    skew = skew.with_columns(
        maturity=maturities,
        par_spread_bp=1e4 * spreads,
        intrinsic_spread_bp=1e4 * intrinsic if known else np.nan,
        skew_bp=1e4 * (spreads - intrinsic) if known and not from_names else np.nan,
        power=powers,
    )
    gaps, options = np.zeros(len(held)), held.terms.exercisable
    if options.any():
        gaps[options] = held.where(options).batch.map(_gap, *market, shared(adjusted))
    names = names.drop("has_curve")
    return Index(rows, names, basket, adjusted, recovery, gaps, skew.fill_nan(None))


def _in_bp(spreads: Host) -> str:
    return ", ".join(f"{1e4 * spread:,.0f}" for spread in spreads)


def _raised(model: Model, scheme: Scheme, contracts: CDS, basket: Basket) -> tuple[Array, ...]:
    protection, annuity = jax.vmap(legs, (0, None, None))(contracts, model, scheme.recovery)
    adjusted, powers = adjust_basket(basket, contracts, protection - contracts.coupon * annuity)
    spreads = protection / annuity, jax.vmap(intrinsic_spread, (0, None))(contracts, basket)
    recovery = model.recovery_now(scheme.recovery)
    return *spreads, recovery, adjusted.hazards.times, adjusted.hazards.rates, powers


def _gap(option: IndexOption, model: Model, scheme: Scheme, basket: Basket) -> Array:
    names = basket.shares @ basket.each(lambda own, paid: forward_price(option, own, paid))
    return (forward_price(option, model, scheme.recovery) - names) / FACE


def with_marked_options(book: LabelledBook) -> LabelledBook:
    """Give each option the forward price of its row or of its names, and a premium's volatility."""
    held = book.positions
    if not held.terms.exercisable.any():
        return book
    more = {name: values.copy() for name, values in held.terms.more.items()}
    for index in book.indices:
        more["forward_basis"][index.rows] = index.gaps
    if (given := np.isfinite(held.terms.forward_prices)).any():
        own = book.where(given).table(_forward)["price"].to_numpy()
        more["forward_basis"][given] = (own - more["forward_price"][given]) / FACE
    if given.any() or book.indices:
        book = book.with_terms(replace(held.terms, more=more))
    if not (quoted := held.terms.lacks_volatility).any():
        return book
    more["volatility"][quoted] = implied_vols(book.where(quoted))
    beyond = quoted & np.isnan(more["volatility"])
    held.reject(beyond, "premium_bp", "is not the option's value at any volatility")
    held.usable()
    return book.with_terms(replace(held.terms, more=more)).where(~beyond)


def implied_vols(options: LabelledBook) -> Host:
    """Return the volatility that each option's premium implies, of the kind that it has."""
    return np.asarray(options.gathered(_implied_vol, options.positions.terms.more["premium"]))


def _forward(option: IndexOption, model: Model, scheme: Scheme) -> dict[str, Array]:
    return {"price": forward_price(option, model, scheme.recovery)}


def _implied_vol(option: IndexOption, model: Model, scheme: Scheme, premium: Array) -> Array:
    return implied_vol(option, premium, model, scheme.recovery)
