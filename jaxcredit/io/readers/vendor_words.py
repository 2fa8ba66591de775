"""Vendors' words for what a row is, as regular expressions on lower-case text."""

from typing import NamedTuple

from jaxcredit.instruments.index.families import INDEX_TITLE


def _any(*patterns: str) -> str:
    return "|".join(patterns)


TYPE_COLUMNS = """type asset_class asset_type security_type security_typ instrument instrument_type
    bond_type coupon_type cpn_type cpn_typ type_coupon maturity_type mty_typ vendor_type class
    product product_type trade_type asset_category investment_type sec_type sectype rate_type
    fixed_float fixed_floating coupon_kind holding_type"""
OTHER_TYPE_COLUMNS = r"^((sub|issue|asset_sub)_?(type|class)|market_sector)$|(type|typ|class)_?\d$"
"""Columns that may also say what a row is, but that have many words of no concern."""

SECTOR_COLUMNS = r"^((sub|industry|gics)_)?(sector|industry|category)$"
NAME_COLUMNS = r"^(id|issuer|name|(security_)?description|description_of_issuer|security(_name)?)$"


class Signs(NamedTuple):
    """What marks a row as something: words in its type, sector or name, or a filled column."""

    in_type: str
    in_sector: str = ""
    in_name: str = ""
    column: str = ""


_LINKED = r"inflation.?(link|protect|index)|index.?linked|real return"
_CASH = r"^cash( (and|&|collateral|equivalent).*)?$|money market( fund)?s?$"
_POOLS = (
    r"\b([acr]?mbs|abs|clo|cdo|cmo|remic|tba)\b|securiti[sz]ed|(mortgage|asset).backed|pass.?thr"
)
_SWAPS = r"\b(interest rate|total return|currency|basis|inflation|asset) swap|\b(irs|trs)\b"
_AGENCY = r"\b(fnma|fhlmc|fgold|gnma\w?|mae|mac)\b"
_CDS = r"(cds|(credit )?default swap)\b"
_RECOVERY_LOCK = r"recovery.?(lock|swap)"
_LINKED_NOTE = r"credit.?linked|\bclns?\b"
_FIXED_RECOVERY = r"(fixed|zero).recovery"
_NTH = r"\b(first|second|third|nth|\d(st|nd|rd|th)).to.default"

UNMODELLED = {
    "is linked to inflation": Signs(
        _any(_LINKED, r"inflation|\b(linkers?|tips|ilb|cpi|indexed)\b"),
        _any(_LINKED, "^tips$"),
        _any(_LINKED, r"treasury.*\b(tips|cpi)\b|\binfl ix|\bi/l\b", r"^(tips|tii|ukti|dbri) \d"),
        r"^(index_ratio|tdidxratio|inflation_factor|base_cpi|(is_)?(inflation|index)_linked)$",
    ),
    "is convertible": Signs(
        r"convertible|exchangeable|\bconv\b|\bco ?cos?\b",
        r"^convertible",
        r"\d.*\bconvertible\b",
        r"^((is_)?convertible|conversion_(ratio|price))$",
    ),
    "is cash": Signs(_any(_CASH, r"\brepo\b"), _CASH),
    "is not a bond": Signs(
        r"equity|\b(common|preferred) (stock|shares?)|^preferred$|\b(etf|fund)s?\b", r"^equity$"
    ),
    "is an option": Signs(
        r"^(\w+ ){0,2}options?$|^option|swaption|^(payer|receiver)$|index (put|call)$",
        r"^options?$",
        _any(
            r"swaption|\b(call|put|payer|receiver|cds) option",
            INDEX_TITLE + r".*\b(payer|receiver|option|call|put)\b",
        ),
        r"^(strike(_(?!bp$|price$).*)?|put_call|call_put|option_(expiry|style))$",
    ),
    "is a tranche": Signs(
        _any(r"tranches?($| \d)|\b[fn]td\b|basket", _NTH),
        r"^tranches?$",
        _any(INDEX_TITLE + r".*(tranche|super senior|mezz|\s\d\d?%? ?- ?\d{1,3}(%|$))", _NTH),
        r"^(attach|detach)(ment)?(_point)?(_pct)?$|^nth$",
    ),
    "is a swap": Signs(
        _any(_SWAPS, r"\bois\b|(payer|receiver) swap"),
        r"^swaps?$",
        _any(_SWAPS, r"\b(sofr|sonia|estr|libor|euribor|ois|payer|receiver) swap"),
        r"^(pay_rec(eive)?|fixed_leg|floating_leg)$",
    ),
    "is a forward CDS": Signs(
        _any(r"\b(forward|fwd)\b.*" + _CDS, _CDS + r".*\b(forward|fwd)\b"),
        in_name=_any(r"\b(forward|fwd)[ -](start(ing)? )?" + _CDS, _CDS + r" \(?(forward|fwd)\b"),
    ),
    "is a digital CDS": Signs(_any(r"digital|binary", _FIXED_RECOVERY)),
    "is a recovery lock": Signs(_RECOVERY_LOCK, in_name=_RECOVERY_LOCK),
    "is a quanto CDS": Signs(
        r"quanto", in_name=r"\bquanto\b", column=r"^((is_)?quanto|devaluation(_pct)?)$"
    ),
    "is a credit-linked note": Signs(_LINKED_NOTE, in_name=_LINKED_NOTE),
    "is a derivative": Signs(
        r"warrant|\bfut(ure)?s?\b|\bfx\b|forward|structured|\bcmcds\b|constant.maturity.cds"
    ),
    "pays in kind": Signs(r"\bpik\b|pay.in.kind|toggle", column=r"^(is_)?pik$"),
    "is securitised": Signs(
        _any(_POOLS, r"\bpools?\b|^(agency )?mortgages?$|^mtge$|^agency [ip]o$"),
        _any(_POOLS, r"agency fixed rate|hybrid arm|^mortgages?$"),
        _any(
            r"\b([ucr]mbs|remic|clo)\b|\bmbs\b.*\d|^fn(cl|ci) |^(fn|fr|fg|g2|gn) [a-z]{2}\d{4}$",
            _AGENCY + r".*\b(pool|tba|(15|20|30) ?yr( |$))",
        ),
        r"^((wac|wam|wala|psa|cpr)(_pct)?|pool_(number|id))$",
    ),
}

DIGITAL = Signs(
    "",
    in_name=_any(r"(digital|binary) " + _CDS, _CDS + r" \(?(digital|binary)\W*$", _FIXED_RECOVERY),
)
"""A digital CDS by its name, unless the word is a part of its issuer's."""

FLOATS = Signs(r"float|\bfrn\b", "", r"\b(float|frn) \d\d/", r"^(is_)?(floater|floating)$")
FEATURES = {
    "floating later": Signs(r"fix.*float|variable", "", r"\bfxd?-(to-)?(frn|flt|fxd)\b"),
    "stepped": Signs(r"\bstep", column=r"^(is_)?step_?up$"),
    "amortising": Signs(r"\bsink|amorti", column=r"^(is_)?(sinkable|amorti[sz]ing)$"),
    "putable": Signs(r"\bput", column=r"^((is_)?putt?able|(next_|nxt_)?put_(date|dt|price))$"),
    "callable": Signs(
        r"\bcall", column=r"^((is_)?callable|(next_|nxt_|first_)?call_(date|dt|price|px))$"
    ),
}
PERPETUAL = Signs(r"\bperp", column=r"^(is_)?perpetual$")
BULLET = Signs(r"at maturity|bullet|straight")
GOVERNMENT = Signs(*[r"treasur|sovereign|govern|\bgo?vt\b|\bgilts?\b|republic|kingdom"] * 3)
BANK = Signs("", r"bank")
BILL = Signs(r"\b(t-?)?bills?\b", in_name=r"treasury bill|\bt-bill")
STRIP = Signs(r"\bstrip(s|ped)?\b")
CDS, DERIVATIVE = r"\bcds\b|credit default|\bcdx\b|itraxx", r"\bswaps?\b|derivative"
PLAIN = _any(
    r"bond|note|fixed|corp|go?vt|govern|sovereign|treasur|gilt|agenc|muni|supra|covered|debt",
    r"debenture|conventional|normal|bullet|maturity|straight|vanilla|senior|secured|subordinat",
    r"global|domestic|mtn|yankee|euro|placement|144a|yield|grade|zero|index|single|credit|default",
    r"pfandbrief|tier ?2|^(bund|bobl|schatz|oat|btp|jgb|ust|ig|hy|no?|none)s?$",
    *(signs.in_type for signs in (FLOATS, PERPETUAL, BILL, STRIP, *FEATURES.values())),
    *(CDS, DERIVATIVE),
)
INDEX = Signs(r"\bindex\b|\bcdx\b|itraxx", in_name=_any(INDEX_TITLE, r"^(cdx|itraxx)|\bindex\b"))
