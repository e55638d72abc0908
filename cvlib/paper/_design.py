"""The parameters of the book's first part, checked in one place."""

from dataclasses import InitVar, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cvlib._groups import Groups
from cvlib._types import as_count, as_floats
from cvlib.paper import _printed
from cvlib.paper._experiment import checked_densities, checked_sizes, replicate
from cvlib.paper._printed import simulation as paper_groups
from cvlib.paper._results import Experiment


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """Three simulations and the sizes to run them at: the paper's, unless changed.

    Parameters
    ----------
    N, W, V : int
        Points per group, samples per experiment, and repeats of the experiment.
    seed : int
        Each simulation draws from its own stream, so changing one leaves the others alone.
    simulation : {1, 2, 3}
        The simulation that the next three parameters change.
    means, covariances, priors : array_like, optional
        As for `cvlib.Groups`. Those not given stay as in the paper.

    Attributes
    ----------
    groups : dict of int to Groups
        The groups of simulations 1, 2 and 3.

    Examples
    --------
    >>> design = Design(N=20, W=10, V=2, simulation=1, priors=[0.9, 0.1])
    >>> design.unchanged(1), design.unchanged(2)
    (False, True)
    >>> design.experiment(1, "known").errors.shape
    (2, 10)
    """

    __module__ = "cvlib.paper"
    N: int = _printed.N
    W: int = _printed.W
    V: int = 100
    seed: int = 1999
    simulation: int = 2
    means: InitVar[ArrayLike | None] = None
    covariances: InitVar[ArrayLike | None] = None
    priors: InitVar[ArrayLike | None] = None
    groups: dict[int, Groups] = field(init=False, repr=False)
    _experiments: dict[tuple[int, str], Experiment] = field(
        init=False, repr=False, default_factory=dict
    )

    def __post_init__(
        self, means: ArrayLike | None, covariances: ArrayLike | None, priors: ArrayLike | None
    ) -> None:
        for name, given in ("means", means), ("covariances", covariances), ("priors", priors):
            if isinstance(given, str):
                raise ValueError(
                    f"{name} must be numbers, but arrived as text. papermill's -p passes a list as "
                    f'text, so use its -y, as in: -y "{name}: {given}"'
                )
        original = paper_groups(self.simulation)
        centres = original.means if means is None else means
        count = len(np.atleast_1d(as_floats(centres, "means")))
        number, groups = int(self.simulation), {k: paper_groups(k) for k in (1, 2, 3)}
        groups[number] = Groups(
            centres,
            original.covariances if covariances is None else covariances,
            priors,
            labels=range(1, count + 1),
        )
        widest = max(groups.values(), key=lambda each: each.dimension)
        sizes = checked_sizes(widest, self.N, self.W, self.V, "estimated")
        checked = dict(zip("NWV", sizes, strict=True), groups=groups)
        checked |= {"seed": as_count(self.seed, "seed", minimum=0), "simulation": number}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def unchanged(self, *numbers: int) -> bool:
        """Return whether these simulations (by default, all three) have the paper's groups."""
        return all(_same(paper_groups(k), self.groups[k]) for k in numbers or self.groups)

    def comparable(self, *numbers: int) -> bool:
        """Return whether the paper's Monte Carlo results for these simulations still apply.

        That takes its groups, its N and W, and the two repeats that an error bar needs.
        """
        sizes = (self.N, self.W) == (_printed.N, _printed.W) and self.V > 1
        return sizes and self.unchanged(*numbers)

    def experiment(self, number: int, densities: str) -> Experiment:
        """Return `replicate` for one simulation, run when it is first asked for."""
        paper_groups(number)
        checked_densities(densities)
        if (number, densities) not in self._experiments:
            self._experiments[number, densities] = replicate(
                self.groups[number],
                N=self.N,
                W=self.W,
                V=self.V,
                densities=densities,
                rng=stream(self, number, densities),
            )
        return self._experiments[number, densities]


def stream(design: Design, number: int, purpose: str) -> np.random.SeedSequence:
    """Return the seed of one simulation's draws for Table 1, for Table 2 or for its readings."""
    place = ("known", "estimated", "readings").index(purpose)
    return np.random.SeedSequence(design.seed, spawn_key=(int(number), place))


def _same(one: Groups, other: Groups) -> bool:
    return one.means.shape == other.means.shape and all(
        np.allclose(getattr(one, name), getattr(other, name), rtol=1e-12, atol=0)
        for name in ("means", "covariances", "priors")
    )
