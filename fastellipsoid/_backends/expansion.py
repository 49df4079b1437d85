"""The double-double and quad-double tiers."""

from fastellipsoid._backends.mpfr import MpfrBackend


class ExpansionBackend(MpfrBackend):
    """Numbers with the digits of `limbs` doubles."""

    def __init__(self, limbs: int) -> None:
        super().__init__(53 * limbs)
