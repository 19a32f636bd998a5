"""A triangular prior that tests the `Prior` interface with a subclass outside the library."""

import numpy as np

from breadth_depth.priors import Prior
from breadth_depth.priors.piecewise import PiecewiseDensity


class Triangle(Prior):
    def __init__(self, low, mode, high):
        knots = np.array([low, mode, high], float)
        self.mean, self.sd = knots.mean(), knots.std() / 2
        self._knots = (knots - self.mean) / self.sd
        left_width, right_width = mode - low, high - mode
        self._density = PiecewiseDensity(
            self._knots, np.array([[left_width, left_width], [right_width, -right_width]])
        )

    def evaluate_marginal(self, anchor, offset, noise):
        return self._density.evaluate_marginal(anchor, offset, noise)

    def get_breakpoints(self, noise):
        return self._density.get_breakpoints(noise)

    def compute_posterior_mean(self, sample_mean, noise):
        return self._density.compute_posterior_mean(sample_mean, noise)

    def draw_samples(self, rng, shape):
        return rng.triangular(*self._knots, shape)

    def reflect(self):
        return Triangle(*-self._knots[::-1])
