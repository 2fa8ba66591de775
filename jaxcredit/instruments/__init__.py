"""Instruments. Each kind has a folder, and nothing outside this package asks which one a row is."""

from jaxcredit.instruments.bond.kind import BondKind
from jaxcredit.instruments.cds.kind import CDSKind
from jaxcredit.instruments.claim.kind import ClaimKind
from jaxcredit.instruments.index_option.kind import IndexOptionKind
from jaxcredit.instruments.kind import add_kind

add_kind(BondKind())
add_kind(CDSKind())
add_kind(ClaimKind())
add_kind(IndexOptionKind())
