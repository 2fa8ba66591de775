"""The command `hedge`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from jaxcredit.commands.declaring import command
from jaxcredit.commands.indices import valued_book
from jaxcredit.commands.past import on_last_date, with_past
from jaxcredit.commands.reading import Reader
from jaxcredit.commands.result import Result, finish
from jaxcredit.commands.steps import credit_curves, marks_to_market, usual_method
from jaxcredit.dynamics import Dynamics
from jaxcredit.errors import InputError
from jaxcredit.io.position_rows import needs_schedule, position_rows
from jaxcredit.numerics.arrays import Host
from jaxcredit.options import narrowed
from jaxcredit.options.commands import Hedge
from jaxcredit.portfolio.diagnostics import on_rows
from jaxcredit.portfolio.positions import DEFAULT_ISSUER, Positions
from jaxcredit.risk.hedging.objective import Limits
from jaxcredit.risk.hedging.tradable import within_lots
from jaxcredit.risk.report import render_report
from jaxcredit.risk.tables.hedges.choice import choose_hedge
from jaxcredit.risk.tables.hedges.typical_losses import chosen_moves
from jaxcredit.risk.tables.indices import skew_tables
from jaxcredit.risk.tables.request import Request

_USUAL_SCENARIOS = 10_000


@command(Hedge)
def hedge(options: Hedge) -> Result:
    """Return the hedges that best cancel a book's risks, as positions, and the risk that is left.

    Hedges may have `cost_bp`, `min_notional`, `max_notional` and `lot`. Without `credit`, curves
    come from each issuer's CDS quotes or, with none, its bond prices.

    >>> import polars as pl
    >>> from jaxcredit import commands
    >>> bond = pl.DataFrame({"coupon": [6], "years": 5, "notional": 1e6})
    >>> credit = pl.DataFrame({"hazard": [0.03], "recovery": 0.4})
    >>> note = pl.DataFrame({"coupon": [4], "years": 5, "default_free": True})
    >>> found = commands.hedge(bond, note, "4%", credit, risks=["rates"])
    >>> print(f"{found.table['notional'][0]:,.0f}")
    -936,200
    """
    request, scheme = _request(options), options.scheme
    reader, at_market = Reader(options), marks_to_market(options)
    held, offered = map(reader.tables, (options.positions, options.hedges))
    read = reader.joined(held + offered, first_hedge := sum(map(len, held)))
    limits = _read_limits(read, read.rows >= first_hedge, options.lot)
    needs_past = options.betas == "history" or (request and request.needs_past)
    read = on_last_date(read, read.rows < first_hedge) if needs_past else read
    bonds = read.usable().on_one_date()
    curves = reader.any_curves(bonds)
    issuers, warnings = credit_curves(bonds, curves, options)
    if needs_past:
        issuers, of_past = with_past(issuers, read, curves, usual_method(options))
        warnings += of_past
    warnings += curves.warnings(bonds) if curves else []
    sampling = {"seed": options.seed, "horizon": request.years if request else 0.0}
    book, issuers = valued_book(bonds, curves, issuers, scheme, **sampling)
    book = book.at_market() if at_market else book

    found = choose_hedge(book, issuers, first_hedge, limits, options, request)
    tables = {
        name: _as_positions(found.hedges, notionals, limits.cost[found.hedges.rows])
        for name, notionals in found.notionals.items()
    }
    tables |= found.tables | skew_tables(book)
    tables |= {"credit": issuers.rows.fill_nan(None)} if options.credit is None else {}
    warnings += [*found.warnings, *_doubts(found.hedges, found.notionals["hedge"])]

    def report(result: Result) -> str:
        name = issuers.schemes(scheme)
        return render_report(bonds.table.title, name, result, result.warnings)

    return finish(tables, book.positions, options.out, warnings, report=report)


def _request(options: Hedge) -> Request | None:
    """Check the options, and return any request for scenarios."""
    chosen_moves(options.risks)
    if options.minimise not in ("risks", "es"):
        raise InputError(f"--minimise is risks or es; got {options.minimise!r}")
    if options.betas not in ("level", "history"):
        raise InputError(f"--betas is level or history; got {options.betas!r}")
    if options.max_hedges is not None and options.max_hedges < 1:
        raise InputError(f"--max-hedges must be at least 1; got {options.max_hedges}")
    if not 0 <= options.lot < np.inf:
        raise InputError(f"--lot is a notional, such as 1000000; got {options.lot}")
    # The correlation of spreads also serves the common factor.
    dynamics = replace(
        options.dynamics or Dynamics(), spread_correlation=Dynamics.spread_correlation
    )
    if options.scenarios is not None or options.history:
        return narrowed(Request, options, dynamics=dynamics)
    if options.simulate is not None or options.minimise == "es":
        count = _USUAL_SCENARIOS if options.simulate is None else options.simulate
        return narrowed(Request, options, simulate=count)
    flags = "horizon", "window", "carry", "drift", "estimate", "scale_vol"
    rated = options.default_rates is not None or options.rating_spreads is not None
    if any(getattr(options, name) for name in flags) or rated or dynamics != Dynamics():
        raise InputError("the options of scenarios need --simulate, --history or --minimise es")
    return None


def _read_limits(bonds: Positions, is_hedge: Host, lot: float) -> Limits:
    table = bonds.table.only(is_hedge)
    lowest, highest = table.number("min_notional", np.nan), table.number("max_notional", np.inf)
    # An option is sold only if its bounds say so.
    usual = np.where(bonds.terms.exercisable & (highest >= 0), 0, -np.inf)
    bounds = np.where(np.isnan(lowest), usual, lowest), highest
    lots = table.number("lot" if "lot" in table else "lot_size", lot)
    limits = Limits(table.number("cost_bp", 0) / 1e4, *bounds, lots)
    table.reject(limits.cost < 0, "cost_bp", "cannot be negative")
    table.reject(lots < 0, "lot", "cannot be negative")
    table.reject(limits.lowest > limits.highest, "min_notional", "is above max_notional")
    whole = within_lots(limits)
    table.reject(
        whole.lowest > whole.highest, "min_notional", "and max_notional allow no whole lot"
    )
    return limits


def _as_positions(hedges: Positions, notionals: Host, costs: Host) -> pl.DataFrame:
    sizes = {"notional": notionals, "cost": costs * np.abs(notionals)}
    table = hedges.frame.with_columns(maturity=hedges.terms.maturity, **sizes)
    table = table.select("id", "notional", "issuer", "maturity", "currency", "cost")
    return table.hstack(position_rows(hedges))


def _doubts(hedges: Positions, notionals: Host) -> Iterator[str]:
    unnamed = (hedges["issuer"] == DEFAULT_ISSUER) & ~hedges["default_free"]
    if (hedges.terms.has_yield & unnamed).any():
        yield "hedges that name no issuer are taken as risky: mark Treasuries default_free"
    note = "hedges whose schedule is not in the table hedge: give it wherever you use that table"
    yield from on_rows(hedges, needs_schedule(hedges) & (notionals != 0), note)
