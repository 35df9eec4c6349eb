"""The control of adaptive steps, in every engine of ours. The ratio is a step's error over the tolerance."""

FIRST_STEP_SHORTER_BY = 10  # than the longest that is stable
EXPONENT = -0.2  # the error goes as the fifth power of the step
SAFETY = 0.9  # aim short of the tolerance, since a rejected step is wasted
LEAST_FACTOR = 0.2
GREATEST_FACTOR = 9.0
SHORTEST_STEP = 1e-10  # as a share of the longest. Under a linear field, one that needs less has diverged.
