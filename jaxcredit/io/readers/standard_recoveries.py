"""The recovery at which a CDS is quoted, by the settings of the ISDA standard model."""

import numpy as np

from jaxcredit.calibrate.recovery_rules import ASSUMED_RECOVERY
from jaxcredit.instruments.index.families import index_terms
from jaxcredit.instruments.terms import Terms
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers.governments import countries
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.seniority import is_subordinated

PLACE_COLUMNS = "transaction_type", "region", "country"
"""Those that say where a name is. So does an issuer that is a country."""

_SUBORDINATED = 0.2
_EMERGING = 0.25
_JAPAN, _JAPAN_SUBORDINATED = 0.35, 0.15

# ISDA counts Asia with the developed markets.
_EMERGING_REGIONS = (
    r"emerging ?(europe|markets?$)|^em$|^e(ast(ern)?)?\W*eur|ceemea|middle ?east|africa"
    r"|lat(in)?\W*am|caribbean"
)
_EMERGING_COUNTRIES = """argentin[ae] bolivia brazil chile colombia costa.rica dominican ecuador
    el.salvador guatemala jamaica mexico united.mexican.states panama paraguay peru uruguay
    venezuela bulgaria croatia czech(ia)? estonia hungary kazakhstan latvia lithuania poland romania
    russian? serbia slovak(ia)? slovenia turkey t[uü]rkiye ukraine
    (emirate.)?(abu.dhabi|dubai) bahrain iraq israel jordan kuwait lebanon lebanese oman qatar
    saudi.arabia united.emirates
    algeria angola egypt ghana kenya morocco nigeria south.africa tunisia"""
_EMERGING_PLACES = rf"^({'|'.join(_EMERGING_COUNTRIES.split())})$"


def standard_recoveries(table: Table, terms: Terms) -> Host:
    """Return each CDS's: that of its index's family, or else that of its place and seniority."""
    if not terms.protection.any():
        return np.full(len(table), np.nan)
    table = table.only(terms.protection)
    emerging = np.zeros(len(table), dtype=bool)
    japanese = table.says("currency", "(?i)^jpy$")
    for column in (name for name in ("issuer", *PLACE_COLUMNS) if table.header.count(name) == 1):
        # With no issuer, a country may be meant as one: left unread, it gets a doubt that says so.
        names = table.labels(column) if "issuer" in table else table.column(column).cells
        country = countries(names).fill_null("")
        emerging = emerging | country.str.contains(_EMERGING_PLACES).to_numpy()
        japanese = japanese | (country == "japan").to_numpy()
        if column != "issuer":
            emerging = emerging | table.says(column, f"(?i){_EMERGING_REGIONS}")
            japanese = japanese | table.says(column, "(?i)^(standard ?)?japan")
    subordinated = is_subordinated(table.cells("seniority"))
    single_name = np.select(
        [emerging, japanese & subordinated, japanese, subordinated],
        [_EMERGING, _JAPAN_SUBORDINATED, _JAPAN, _SUBORDINATED],
        ASSUMED_RECOVERY,
    )
    of_index = index_terms(table, terms.date).recovery
    return np.where(terms.protection, np.where(np.isnan(of_index), single_name, of_index), np.nan)
