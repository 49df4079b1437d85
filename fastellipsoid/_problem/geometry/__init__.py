"""Where a method may go, and in which coordinates: the ball, the plane and the units."""
