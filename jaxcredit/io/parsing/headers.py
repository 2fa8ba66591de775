"""Column names: one spelling for ours, and vendors' usual words for them."""

import functools
import re
import unicodedata
from collections.abc import Iterable


def _words(**lists: str) -> dict[str, list[str]]:
    return {name: words.split() for name, words in lists.items()}


_SHARED = _words(
    date="""quote_date price_date pricing_date valuation_date close_of_business_date cob_date as_of
        as_of_date asof evaluation_date observation_date date_price datetime_price caldt
        business_date holdings_date position_date""",
    currency="ccy crncy curr local_currency",
    seniority="tier payment_rank",
    recovery="recovery_pct recovery_rate cds_recovery cds_assumed_recovery",
)
_ID = "isin cusip sedol figi security_id bond_id identifier tcusip epic tidm wkn"
IDENTIFIERS = _ID.split()
LABELS = ["trade_id", "bond", "security", "description", "security_description", "security_name"]
"""What names a row that has no identifier."""

OWN_CURRENCY = ["market_currency", "issue_currency", "security_currency", "local_currency"]
"""The bond's currency, beside which a column `currency` is the fund's."""

CURRENCY_CODES = "usd", "eur", "gbp", "jpy", "chf", "cad", "aud"
_IN_CURRENCY = " ".join(
    f"{word}_{code}"
    for word in ("position", "notional", "face", "par", "nominal")
    for code in CURRENCY_CODES
)
BONDS = _SHARED | _words(
    issuer="issuer_name name_issuer obligor borrower company reference_entity ticker",
    coupon="coupon_pct coupon_rate coupon_rate_pct cpn cpn_pct tcouprt",
    maturity="maturity_date final_maturity redemption_date mat_date date_maturity tmatdt",
    price="""clean_price price_pct mid_price market_price last_price close_price closing_price
        px_mid px_last mid_clean price_mid tdnomprc""",
    bid="bid_price px_bid price_bid tdbid",
    ask="ask_price offer offer_price px_ask price_ask tdask",
    notional=f"""par_value par_amount face_value face_amount face_notional nominal nominal_value par
        face original_face current_face position {_IN_CURRENCY}""",
    frequency="""coupon_frequency payment_frequency coupon_freq cpn_freq freq coupon_period
        name_coupon_period tnippy""",
    day_count="daycount day_count_convention day_count_basis day_cnt_des dcc",
    accrual_start="accrual_date dated_date interest_accrual_date int_acc_dt acc_first tdatdt",
    first_coupon="first_coupon_date first_cpn_dt cpn_first tfcpdt",
    penultimate_coupon="penultimate_coupon_date penultimate_cpn_dt last_regular_coupon_date",
    settle_days="days_settle days_to_settle settlement_days settlement_lag",
    redemption_price="redemption_value redemp_val",
    end_of_month="eom",
    factor="pool_factor current_factor principal_factor",
    flat="defaulted in_default is_default",
    margin_bp="quoted_margin_bp quoted_margin flt_spread",
    floor="floor_pct coupon_floor cpn_floor",
    cap="cap_pct coupon_cap cpn_cap",
    rate_index="float_index reference_rate reference_index reset_idx",
    reset_years="reset_tenor",
    next_call_date="nxt_call_dt next_call_dt first_call_date call_date",
    call_price="next_call_price nxt_call_px next_call_px first_call_price",
    next_put_date="nxt_put_dt next_put_dt put_date",
    put_price="next_put_price nxt_put_px",
    yield_to_worst_pct="yield_to_worst ytw ytw_pct",
    duration_to_worst="mod_duration_to_worst modified_duration_to_worst workout_duration",
    upfront_pct="points_upfront",
    expiry="expiry_date option_expiry expiration_date",
    doc_clause="docclause restructuring restructuring_clause",
    yield_pct="ytm ytm_pct yield_to_maturity yield_to_maturity_pct yield mid_yield yld_ytm_mid",
    bid_yield="vendor_bid_yield yld_ytm_bid",
    market_value="mkt_value mkt_val market_val",
    modified_duration="mod_duration mod_dur dur_adj_mid duration",
    accrued="accrued_interest vendor_accrued int_acc tdaccint",
    dirty_price="mid_dirty full_price px_dirty_mid",
)
CDS = _words(
    issuer="name short_name index index_name",
    spread_bp="par_spread_bp par_spread",
    quoted_spread_bp="quoted_spread conventional_spread",
)
CONSTITUENTS = _words(
    issuer="issuer_name reference_entity ticker name short_name entity red red_code",
    weight="index_weight weight_pct weighting",
    default_date="credit_event_date event_date",
)
SCHEDULES = _words(
    id=_ID,
    date="call_date put_date payment_date start_date from",
    coupon="coupon_pct coupon_rate",
    redemption="redemption_pct principal repayment amortisation amortization",
    notice_days="call_notice_days notice",
)
CURVES = _SHARED | _words(
    tenor="maturity maturity_date term years",
    zero="zero_pct zero_rate spot_rate",
    par="par_pct par_yield",
    rate="swap_rate",
    discount="discount_factor df",
    tau="tau1",
)
CURVES["date"] = [*CURVES["date"], "time_period", "curve_date"]
FIXINGS = _words(
    date="observation_date effective_date time_period",
    rate="rate_pct fixing sofr sonia estr tona saron corra iudsoia obs_value",
)
CREDIT = _SHARED | _words(issuer="issuer_name", years="tenor", hazard="hazard_rate")

HOLDING = (
    r"quantity|qty|(^|_)(position|holding|held)s?(_|$)|^(current|orig|original)_(face|par)"
    r"|^(face|par|shares)_(?!spread|curve|coupon|call|yield|rate)|^principal(_(amount|balance))?$"
)
RESEMBLING = {
    "notional": rf"^(?!min|max).*(notional|nominal|nennwert)|{HOLDING}"
    r"|^(amount|size|units|shares|balance|exposure|mv|value|pos)(_[a-z]{3})?$|(market|mkt|fair)_val",
    "issuer": r"^(?!type|id_).*(issuer|obligor|borrower|company|entity|emittent|debtor|ticker)"
    r"|(^|_)(name|parent)$|^(country|sovereign|credit|ref_ent|underlying|emetteur)$",
    "date": r"^(?!.*(matur|call|put|coupon|cpn|issue|accru|start|effective|settle|next|rating|end))"
    r".*(date|datum|as_?of|timestamp|(^|_)dt$)",
    "frequency": r"^(?!float).*(freq|periodicity|coupon_period)|(per|coupons|payments)_year"
    r"|^interest_payments?$",
    "day_count": r"^(?!float).*(day_?c(ou)?nt|convention|accrual_method)"
    r"|^((day|interest|accrual)_)?basis$",
    "settle_days": r"settl",
    "calendar": r"calendar|holiday",
    "accrual_start": r"(interest|accrual)_(start|from)",
    "first_coupon": r"first.*(coupon|cpn|pay)|(coupon|cpn).*first",
    "penultimate_coupon": r"penult|last_regular",
    "redemption_price": r"redemp.*(price|val|pct|amount)",
    "end_of_month": r"month_?end|(^|_)eom",
    "ex_days": r"^ex_?(div|coupon|interest)",
    "factor": r"(?<!risk_)(?<!conversion_)(?<!discount_)factor",
    "currency": r"currency|ccy",
    "margin_bp": r"^(?!discount).*margin",
    "floor": r"floor",
    "seniority": r"seniority|subordinat|^rank(ing)?$",
    "recovery": r"recovery(?!_?(01|value|source|std))|^lgd",
    "coupon_bp": r"(deal|contract|running|fixed|trade)_(spread|rate|coupon)|^(premium|cpn)(_bp)?$",
    "upfront_pct": r"^upfront|^puf$",
}
"""Names that may mean a column of bonds, but not so surely that they can be read as it."""

UNIT_NAMES = _words(
    coupon="coupon running_coupon",
    coupon_bp="coupon_bp",
    spread="spread_bp quoted_spread_bp",
    spread_bp="spread_bp",
    price="price bid ask dirty_price",
    upfront="upfront_pct",
    margin="margin_bp",
    fixing="fixing",
    floor="floor index_floor",
    cap="cap index_cap",
    recovery="recovery",
    factor="factor",
    rate="rate rate_pct zero par beta0 beta1 beta2 beta3",
    zero="zero",
    par="par",
) | {"yield": ["yield_pct", "bid_yield", "ask_yield"]}
"""The names that `--units` takes for any file, and the columns that each stands for."""

OUR_COLUMNS = {
    *BONDS,
    *["id", "years", "calendar", "ex_days", "strip", "side", "callable", "default_free"],
}
OUR_COLUMNS |= {
    *[
        "fixing",
        "float_from",
        "float_frequency",
        "float_day_count",
        "arrears",
        "coupon_bp",
        "tenor",
    ],
    *["option", "expiry", "strike_bp", "strike_price", "vol", "price_vol", "premium_bp"],
    *["lookback_days", "observation_shift", "effective_date"],
}

CURVE_ONLY = ("zero", "par", "rate", "discount", "kind")
"""An option for a column with one of these names can only mean the curve."""

_OTHERS = """beta0 beta1 beta2 coupon_bp gilt_name hazard_bp hazard_scale leverage model rate_bp
    rate_pct recovery_shift scenario scheme trade_date rating default_prob obs_value vol_scale
    vol_shift"""
_TABLES = BONDS, CDS, CONSTITUENTS, SCHEDULES, CURVES, CREDIT
_KNOWN = {"id", *_OTHERS.split(), *LABELS}.union(
    *_TABLES, *(words for t in _TABLES for words in t.values())
)
_TENOR = re.compile(r"(.*spread_?)?[\d.]+_?(m|y|mo|months?|yrs?|years?)|dgs\d+(mo)?|riflgfc.*")


@functools.lru_cache(4096)
def normalise(name: str) -> str:
    """Return `Coupon (%)` as `coupon_pct`, and `maturityDate` as `maturity_date`."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))
    words = re.findall(r"\d{1,9}\.\d+[^\W_]*|[^\W_]+", name.lower().replace("%", " pct "))
    return re.sub(r"_bps$", "_bp", "_".join(words))


def recognised(row: Iterable[str | None]) -> int:
    """Count the names in a row that some table of ours uses."""
    names = {normalise(cell) for cell in row if cell and len(cell) < 60}
    return len(names & _KNOWN) + (any(map(_TENOR.fullmatch, names)) and bool(names & _KNOWN))
