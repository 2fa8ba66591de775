"""The command `calibrate`."""

from jaxcredit.calibrate.tables.chunks import calibrate_in_chunks
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.seniorities import reference_seniority, with_other_seniorities
from jaxcredit.commands.declaring import command
from jaxcredit.commands.fingerprint import runner_for
from jaxcredit.commands.reading import Reader
from jaxcredit.commands.result import Result, finish
from jaxcredit.commands.steps import failed_fits, fit_warnings, risky_quotes
from jaxcredit.options import narrowed
from jaxcredit.options.commands import Calibrate


@command(Calibrate)
def calibrate(options: Calibrate) -> Result:
    """Fit a credit curve to each issuer, date, seniority and currency of the quotes.

    `model` may be a `Family`, `scheme` a `Scheme`, and `optimizer` an optax one.
    """
    method, reader = narrowed(Method, options), Reader(options)
    bonds = reader.positions(options.quotes)
    runner, curves = runner_for(options, bonds), reader.curves(bonds)
    bonds = risky_quotes(curves.covered(bonds.quoted()), method.recovery)
    lead = bonds.where(reference_seniority(bonds)) if method.share_hazard else bonds
    tables = calibrate_in_chunks(lead, curves.of(lead), method, runner)
    if method.share_hazard:
        tables = with_other_seniorities(tables, bonds, curves, method)
    warnings = [*curves.warnings(bonds), *fit_warnings(tables)]
    result = finish(tables, bonds, options.out, warnings, failed_fits(tables))
    runner.done()
    return result
