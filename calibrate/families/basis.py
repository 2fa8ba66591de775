"""One more unknown for an issuer that has both bonds and CDS: the basis between them."""

from typing import Any, TypeVar

import numpy as np
import scipy
from jaxtyping import Array

from jaxcredit.calibrate.families.base import Family
from jaxcredit.curves.base import Curve
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import Scheme, WithBasis

_Unknowns = TypeVar("_Unknowns", Array, Host)
_UNIT = 0.01
_LIMIT = 50.0
_PRIOR_DEVIATION = 10.0


class BasisFamily(Family):
    """Another family's parameters, then the basis in percent.

    CDS then set the level of the curve, and bonds add to its shape where no CDS is quoted.
    """

    inner: Family

    def without_basis(self, unknowns: int) -> Host:
        """Return the places, among that many unknowns, of those of the inner family."""
        return np.delete(np.arange(unknowns), -2)

    def basis(self, x: _Unknowns) -> _Unknowns:
        """Return the basis, as a decimal, of one fit or of each."""
        return _UNIT * x[..., -2]

    def model(self, parameters: Array, rates: Curve) -> Model:
        return self.inner.model(parameters[:-1], rates)

    def scheme(self, x: Array, scheme: Scheme) -> Scheme:
        return WithBasis(self.inner.scheme(x[self.without_basis(len(x))], scheme), self.basis(x))

    def bounds(self) -> tuple[Host, Host]:
        lowest, highest = self.inner.bounds()
        return np.append(lowest, -_LIMIT), np.append(highest, _LIMIT)

    def start(self, hazards: Host) -> Host:
        return np.pad(self.inner.start(hazards), ((0, 0), (0, 1)))

    def penalty(self) -> tuple[Host, Host]:
        matrix, centre = self.inner.penalty()
        return scipy.linalg.block_diag(matrix, 1 / _PRIOR_DEVIATION), np.append(centre, 0)

    def rows(self, x: Host, rates: Curve) -> dict[str, Any]:
        rows = self.inner.rows(x[:, self.without_basis(x.shape[1])], rates)
        return rows | {"basis": self.basis(x)[rows["fit"]]}

    def noise(self, dirty: Any, usual: Any) -> Any:
        return self.inner.noise(dirty, usual)

    def recovery_parameters(self) -> list[int]:
        return self.inner.recovery_parameters()
