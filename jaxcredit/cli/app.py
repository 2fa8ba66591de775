"""The commands and their options."""

from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

from jaxcredit.cli import options as o
from jaxcredit.cli.running import execute, run_demo, run_reproduction
from jaxcredit.defaults import DEFAULT_BARRIER, DEFAULT_PATHS, DEFAULT_PAYOUT, DEFAULT_SCHEME
from jaxcredit.dynamics import Dynamics

app = App(
    name="jaxcredit",
    help="Default probabilities, implied recovery and Greeks from bond prices and CDS quotes.",
    help_format="plaintext",
)


@app.command
def yields(
    bonds: o.Bonds,
    /,
    *,
    curve: o.OptionalCurve = None,
    common: o.Common = o.USUAL,
) -> int:
    """Accrued interest, yield, duration, convexity and z-spread, from prices."""
    return execute("yields", locals())


def _valuing(name: str, summary: str) -> None:
    """Register `price` or `risk`, which take the same options."""

    @app.command(name=name, help=summary)
    def command(
        bonds: o.Bonds,
        /,
        *,
        credit: o.Credit,
        curve: o.OptionalCurve = None,
        scheme: o.RecordedScheme = None,
        refit: Annotated[
            bool, o.only_if(name == "risk"), Parameter(help="Add Greeks against par CDS spreads.")
        ] = False,
        paths: o.Paths = DEFAULT_PATHS,
        seed: o.Seed = 0,
        common: o.Common = o.USUAL,
    ) -> int:
        return execute(name, locals())


def _fitting(name: str, summary: str) -> None:
    """Register `calibrate` or `run`, which take the same options."""

    @app.command(name=name, help=summary)
    def command(
        bonds: o.Bonds,
        /,
        *,
        curve: o.Curve,
        quotes: Annotated[
            list[Path] | None,
            o.only_if(name == "run"),
            Parameter(consume_multiple=True, negative=(), help="More quotes to fit, not held."),
        ] = None,
        scheme: o.Scheme = DEFAULT_SCHEME,
        recovery: o.Recovery = "auto",
        model: o.Model = "hazard",
        smoothness: o.Smoothness = 1.0,
        payout: o.Payout = DEFAULT_PAYOUT,
        barrier: o.Barrier = DEFAULT_BARRIER,
        optimizer: o.Optimizer = "lm",
        tolerance: o.Tolerance = None,
        share_hazard: Annotated[
            bool, Parameter(help="Seniorities share a hazard, with a recovery each.", negative=())
        ] = False,
        negative_hazard: o.NegativeHazard = "floor",
        refit: Annotated[
            bool, o.only_if(name == "run"), Parameter(help="Add Greeks against the quotes.")
        ] = False,
        scenarios: Annotated[o.Scenarios, o.only_if(name == "run")] = None,
        history: Annotated[o.History, o.only_if(name == "run")] = False,
        simulate: Annotated[o.Simulate, o.only_if(name == "run")] = None,
        chunk_size: Annotated[o.ChunkSize, o.only_if(name != "run")] = None,
        device: Annotated[o.Device, o.only_if(name != "run")] = None,
        cluster: Annotated[o.Cluster, o.only_if(name != "run")] = None,
        restart: Annotated[o.Restart, o.only_if(name != "run")] = False,
        compare: Annotated[
            bool | None,
            o.only_if(name == "run"),
            Parameter(help="Rank the schemes too; by default, for hazard."),
        ] = None,
        common: o.Common = o.USUAL,
    ) -> int:
        return execute(name, locals())


_valuing("price", "Model prices, spreads and par coupons, from credit curves.")
_valuing("risk", "Values, Greeks and ladders of positions, from credit curves.")
_fitting("calibrate", "Credit curves and implied recovery, from prices.")
_fitting("run", "Calibrate, then price and risk; with --out, every table and report.html.")


@app.command
def cds(
    bonds: o.Bonds,
    /,
    *,
    curve: o.OptionalCurve = None,
    credit: o.OptionalCredit = None,
    common: o.Common = o.USUAL,
) -> int:
    """Upfront amounts, par spreads and Greeks of CDS, by the ISDA standard model."""
    return execute("cds", locals())


@app.command
def hedge(
    bonds: o.Bonds,
    /,
    *,
    hedges: Annotated[
        list[Path],
        Parameter(
            name="--with",
            consume_multiple=True,
            negative=(),
            help="Files of Treasuries, bonds and CDS to hedge with.",
        ),
    ],
    curve: o.OptionalCurve = None,
    credit: o.OptionalCredit = None,
    risks: Annotated[
        str,
        Parameter(help="Any of rates, spreads, jump_to_default, recovery; rates=100 sets a move."),
    ] = "rates,spreads",
    scheme: o.RecordedScheme = None,
    common: o.Common = o.USUAL,
) -> int:
    """The notionals of given hedges that best cancel a portfolio's risks."""
    return execute("hedge", locals())


@app.command
def scenario(
    bonds: o.Bonds,
    /,
    *,
    curve: o.OptionalCurve = None,
    credit: o.OptionalCredit = None,
    scenarios: o.Scenarios = None,
    history: o.History = False,
    simulate: o.Simulate = None,
    reverse: Annotated[
        float | None, Parameter(help="Find the likeliest move that loses this.")
    ] = None,
    horizon: Annotated[
        str | None, Parameter(help="As in 10D or 1Y; 1D for history, else 1Y.")
    ] = None,
    window: Annotated[int | None, Parameter(help="Use only this many of the latest moves.")] = None,
    levels: Annotated[
        list[float] | None,
        Parameter(help="Of VaR, in percent; 95 and 99.", consume_multiple=True, negative=()),
    ] = None,
    dynamics: Annotated[Dynamics | None, Parameter(name="*", group="Simulation")] = None,
    seed: o.Seed = 0,
    scheme: o.RecordedScheme = None,
    precision: Annotated[str, Parameter(help="float64, or float32 for speed.")] = "float64",
    chunk_size: o.ChunkSize = None,
    device: o.Device = None,
    cluster: o.Cluster = None,
    restart: o.Restart = False,
    common: o.Common = o.USUAL,
) -> int:
    """Full revaluation under stress, past or simulated scenarios, with VaR and its parts."""
    return execute("scenario", locals())


@app.command
def strips(
    bonds: o.Bonds,
    /,
    *,
    curve: o.OptionalCurve = None,
    new: Annotated[Path | None, Parameter(help="Other bonds to price on the strips.")] = None,
    common: o.Common = o.USUAL,
) -> int:
    """Coupon and principal discount curves, their bounds and any arbitrage, with no model."""
    return execute("strips", locals())


@app.command
def compare(
    bonds: o.Bonds,
    /,
    *,
    curve: o.Curve,
    positions: Annotated[Path | None, Parameter(help="The portfolio, if not the quotes.")] = None,
    recovery: o.Recovery = "implied",
    model: o.Model = "hazard",
    smoothness: o.Smoothness = 1.0,
    payout: o.Payout = DEFAULT_PAYOUT,
    barrier: o.Barrier = DEFAULT_BARRIER,
    common: o.Common = o.USUAL,
) -> int:
    """Rank the recovery schemes out of sample, and value a portfolio under each."""
    return execute("compare", locals())


@app.command
def restructure(
    bonds: o.Bonds,
    /,
    *,
    recovery: Annotated[
        float | None, Parameter(help="A bond swap that pays this share of each claim.")
    ] = None,
    exit_rate: Annotated[
        float | None, Parameter(help="A currency exit: the new currency's worth.")
    ] = None,
    curve: o.OptionalCurve = None,
    maturing_from: o.MaturityLimit = None,
    maturing_until: o.MaturityLimit = None,
    group: Annotated[
        str | None, Parameter(help="Only bonds of this group, or of COLUMN=VALUE.")
    ] = None,
    cac: Annotated[
        bool, Parameter(help="Claims follow the euro-area collective action clause.")
    ] = False,
    cac_rate: Annotated[
        float | None, Parameter(help="Its discount rate for strips, as a decimal.")
    ] = None,
    common: o.Common = o.USUAL,
) -> int:
    """Each holding's payoff in a bond swap or a currency exit, in whole or in part."""
    return execute("restructure", locals())


@app.command
def demo(*, out: o.Out = Path("jaxcredit-demo"), format: o.Format = "table") -> int:
    """Run two real defaults: WorldCom in 2002 and Greece in 2012."""
    return run_demo(out, format)


@app.command
def reproduce(
    *, out: o.Out, paths: o.Paths = DEFAULT_PATHS, seed: o.Seed = 0, format: o.Format = "table"
) -> int:
    """Tables III and IV and Figures 2 to 6 of Guha and Sbuelz, beside the printed numbers."""
    return run_reproduction(out, paths, seed, format)
