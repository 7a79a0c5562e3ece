"""The options under which a model is built, and the rules of each release, which a saved fit keeps.

Saved coefficients mean something only under the knots, classes and priors that they were fitted
with. A fit that an earlier release saved is therefore rebuilt under that release's rules wherever
today's would give other numbers.
"""

from dataclasses import dataclass

from bayescr.design.extension import Extension

FIRST, SECOND, CURRENT = 1, 2, 3
RELEASES = {FIRST: "0.1", SECOND: "0.2"}


@dataclass(frozen=True)
class BuildOptions:
    """How a model is turned into a problem. One model has a problem for each set of options.

    Attributes
    ----------
    rules : int
        The release whose rules give the formulas and priors their meaning.
    grid_level : int or None
        With a number, each animal's own random effects are integrated out by quadrature, on a grid
        that is finer for each level above 0. With None they are values of the model.
    finer_missing_grid : bool
        Whether a missing measurement is summed over a finer grid than usual, in order to measure
        the error of the usual one.
    trait_grid_level : int
        How many times the grid of a trait that changes with time has been refined.
    extension : Extension or None
        What a user's own PyMC model adds to this one.
    mask_resolution : tuple or None
        For a spatial model, the buffer and the spacing in place of those that it would choose.
    """

    rules: int = CURRENT
    grid_level: int | None = None
    finer_missing_grid: bool = False
    extension: Extension | None = None
    mask_resolution: tuple[float | None, float | None] | None = None
    trait_grid_level: int = 0
