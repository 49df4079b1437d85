"""The constants of the level method. None bears on what is proved: a poor one costs only calls."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """They were chosen on families of fits, Lagrangian duals and planted problems."""

    # Cuts kept for each variable, and beyond those. Twice as many save no call.
    cuts_per_variable: int = 2
    spare_cuts: int = 20
    # The first step aims for this share of the first value.
    first_drop: float = 0.1
    # Shor's coefficient; 2 to 3 do equally well.
    dilation: float = 2.5
    # The most that one good step lengthens the next.
    most_growth: float = 10.0
    # How much shorter steps get after one that left the domain, or was lost in rounding.
    retreat: float = 4.0
    # If the slopes give this little of a drop, the step is at a vertex, and the frame too large.
    vertex: float = 1e-4
    # First slopes within this factor share a unit: exact scaling costs up to half in plain units.
    alike: float = 30.0
    # But only if this share of them are alike. Otherwise the units are not plain.
    plain: float = 0.8
    # A slope this much steeper than those in use shows that the units were misjudged.
    surprise: float = 1e3
    # The last steps aim for this share of the accepted gap, which leaves room for rounding.
    aim: float = 0.9
    # The share of a drop that is spent on staying inside curved constraints, and inside rows.
    curved_margin: float = 0.25
    linear_margin: float = 1e-3
    # With no feasible point, a violation is blurred once its rounding is this share of it. Then so
    # many points for each variable are tried at that distance, before the search goes farther.
    blur: float = 1e-5
    pulls_per_variable: int = 60
    # Points without progress, for each variable and beyond those, after which the search stalls.
    patience_per_variable: int = 40
    least_patience: int = 400
    # With known cuts: the passes over them that fit the frame, the dilation at each, and the least
    # share of the value that the first step aims for. More dilation costs smooth functions dearly.
    known_passes: int = 2
    known_dilation: float = 1.4
    least_first_drop: float = 1e-7

    # For a sum. A point is asked about once the terms' cuts grant it this share of its drop, or
    # so many of those for each variable have been tried. Each dilates the frame a little.
    agreement: float = 0.93
    free_cuts_per_variable: int = 10
    free_dilation: float = 1.1
    # A round dilates along each term's change of slope, by about √(1 + this). More suits
    # ill-conditioned sums and costs the others. This power of the lost volume is given back.
    term_dilation: float = 0.5
    restored: float = 0.75
    # How much shorter steps get after a poor one that the cuts held back more than t did.
    easing: float = 0.8


TUNING = Tuning()
