"""Which scheme prices best out of sample, and whether the data can tell."""

import numpy as np
import polars as pl
import scipy

from jaxcredit.calibrate.tables.comparison import Comparison
from jaxcredit.portfolio.names import matched

_SIGNIFICANCE = 0.05
_NEGLIGIBLE = 1e-3
"""Mean errors closer than this, in points, are a tie."""

_UNITS = ("price", "percent", "yield_bp")
_LONGER = pl.when(pl.col("years") <= 10).then(pl.lit("5-10y")).otherwise(pl.lit("10y+"))
_BUCKET = pl.when(pl.col("years") <= 5).then(pl.lit("0-5y")).otherwise(_LONGER)


def ranking_tables(comparison: Comparison) -> dict[str, pl.DataFrame]:
    """Return the tables of `jaxcredit.commands.compare` that rank the schemes."""
    # A quote counts only if every scheme could price it, so that all face the same test.
    priced = pl.col("price").is_finite().all().over("test", "bond", "date")
    errors = comparison.errors.filter(priced)
    pooled = errors.with_columns(issuer=pl.lit("all"))
    pairs = _paired_tests(errors)
    recoveries = comparison.fits.group_by("issuer", "scheme", maintain_order=True).agg(
        pl.col("recovery").median(),
        recovery_implied=(pl.col("recovery_source") == "implied").mean(),
    )
    ranking = matched(recoveries, _ranking(errors, pairs), ["issuer", "scheme"], "left")
    first = ["issuer", "scheme", "rmse", "out_of_sample_mae", "recovery"]
    keys = ["issuer", "date", "scheme"]
    in_sample = errors.filter(test="in_sample").group_by(keys).agg(rmse=_rmse())
    buckets = pl.concat(errors.with_columns(maturities=m) for m in (pl.lit("all"), _BUCKET))
    by_bucket = buckets.group_by("issuer", "scheme", "test", "maturities", maintain_order=True)
    return {
        "comparison": _in_order(ranking.select(*first, pl.exclude(first))),
        "overall": _in_order(_ranking(pooled, _paired_tests(pooled))).drop("issuer"),
        "by_date": matched(comparison.fits, in_sample, keys, "left"),
        "errors": by_bucket.agg(
            pl.len().alias("quotes"),
            pl.col(_UNITS).abs().mean().name.prefix("mae_"),
            pl.col(_UNITS).mean().name.prefix("mean_"),
        ),
        "pairs": pairs,
    }


def _rmse() -> pl.Expr:
    return pl.col("price").filter(test="in_sample").pow(2).mean().sqrt()


def _paired_tests(errors: pl.DataFrame) -> pl.DataFrame:
    """Test each pair's difference in absolute price error.

    A bond's errors on successive dates are far from independent, so each bond counts once.
    """
    keys, error = ["issuer", "test", "bond"], pl.col("price").abs()
    unseen = errors.filter(pl.col("test") != "in_sample")
    by_bond = unseen.group_by(*keys, "scheme", maintain_order=True).agg(error.mean())
    both = matched(by_bond, by_bond.rename({"scheme": "against", "price": "other"}), keys, "inner")
    both = both.filter(pl.col("scheme") != pl.col("against"))
    gap = pl.col("price") - pl.col("other")
    pairs = both.group_by("issuer", "test", "scheme", "against", maintain_order=True).agg(
        bonds=pl.len().cast(pl.Int64),
        extra_error=gap.mean(),
        t_statistic=gap.mean() / gap.std() * pl.len().sqrt(),
    )
    chance = 2 * scipy.special.stdtr(
        pairs["bonds"].to_numpy() - 1, -np.abs(pairs["t_statistic"].to_numpy())
    )
    material = pairs["extra_error"].abs().to_numpy() > _NEGLIGIBLE
    distinct = (chance < _SIGNIFICANCE) & material
    return pairs.with_columns(p_value=chance, distinct=distinct).fill_nan(None)


def _ranking(errors: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    def mae(test: str) -> pl.Expr:
        return pl.col("price").filter(test=test).abs().mean()

    def rank(column: str) -> pl.Expr:
        # Every scheme at zero recovery is `market_value`, so a tie goes to it, the simplest.
        favoured = pl.col(column) - _NEGLIGIBLE * (pl.col("scheme") == "market_value")
        return favoured.rank("ordinal").over("issuer")

    table = errors.group_by("issuer", "scheme", maintain_order=True).agg(
        rmse=_rmse(), out_of_sample_mae=mae("left_out"), next_date_mae=mae("next_date")
    )
    table = table.with_columns(rank=rank("out_of_sample_mae"), next_date_rank=rank("next_date_mae"))
    table = table.with_columns(against=pl.col("scheme").filter(rank=1).first().over("issuer"))
    keys = ["issuer", "scheme", "against"]
    tests = pairs.filter(test="left_out").select(*keys, "t_statistic", "distinct")
    table = table.join(tests, keys, "left", maintain_order="left")
    verdict = (
        pl.when(pl.col("rank").is_null())
        .then(pl.lit("too_few_bonds"))
        .when(pl.col("distinct"))
        .then(pl.lit("worse"))
        .when(pl.col("rank") > 1)
        .then(pl.lit("cannot_tell"))
        .when(pl.col("distinct").all().over("issuer"))
        .then(pl.lit("best"))
        .otherwise(pl.lit("best_not_proven"))
    )
    columns = "issuer", "scheme", "rmse", "out_of_sample_mae", "rank", "t_statistic"
    return table.select(*columns, verdict.alias("verdict"), "next_date_mae", "next_date_rank")


def _in_order(table: pl.DataFrame) -> pl.DataFrame:
    """Keep issuers in the order of the input, each with its best scheme first."""
    first = pl.col("index").min().over("issuer")
    return table.with_row_index().sort(first, "rank", "index").drop("index")
