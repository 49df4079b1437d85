"""The points that the level method draws from the cuts of a saddle point, which have no values."""

from fastellipsoid._jit.struct import Struct, Vector, portable, virtual
from fastellipsoid._jit.vectors import add_scaled, clear, scale
from fastellipsoid._methods.level.weighing import Weighing

_SINGULAR = 2.0**-30


class Game(Struct):
    """Combines the points of the bundle's cuts."""

    weighing: Weighing

    def __init__(self, weighing: Weighing) -> None:
        self.weighing = weighing

    @virtual
    @portable
    def average(self, out: Vector) -> None:
        """Write the weighted average of the points, which is the best guess at a saddle point."""
        bundle, weights = self.weighing.bundle, self.weighing.weights
        total = self.weighing.objective_weight()
        clear(out)
        for t in range(bundle.count):
            if weights[t] > 0 and bundle.sources[t] == bundle.objective:
                add_scaled(out, weights[t] / total, bundle.points[t])

    @virtual
    @portable
    def far_side(self, out: Vector) -> bool:
        """Write a point on the other side of the saddle point from the cuts, if one can be found.

        No weights cancel until there is one, and the steps of a bilinear game would circle
        outwards for ever without it. The secant method places the saddle point.
        """
        bundle, metric = self.weighing.bundle, self.weighing.metric
        projection, active = metric.projection, metric.projection.active
        active.count, extra = 0, -1
        for t in range(bundle.count):
            if bundle.sources[t] == bundle.objective and metric.lengths[t] > 0:
                extra = extra if active.take_in(t, projection.normals[t]) else t
        if extra < 0:
            return False
        projection.express(projection.normals[extra])
        signed = unsigned = 1 / metric.lengths[extra]
        for j in range(active.count):
            signed -= float(active.rates[j]) / metric.lengths[active.rows[j]]
            unsigned += 1 / metric.lengths[active.rows[j]]
        scale(out, (2 / signed - 1 / unsigned) / metric.lengths[extra], bundle.points[extra])
        for j in range(active.count):
            share = -2 * float(active.rates[j]) / signed - 1 / unsigned
            add_scaled(out, share / metric.lengths[active.rows[j]], bundle.points[active.rows[j]])
        return abs(signed) > _SINGULAR * unsigned
