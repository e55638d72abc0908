"""The three problems of the paper's section 4. The chapter "Simulations" shows them."""

from cvlib._groups import Groups

# Our copy of the paper damages the last two matrices. The reproduction report gives the
# evidence for these readings.
_SIGMA_1 = [[1.0, 0.0], [0.0, 1.0]]  # eq. (16)
_SIGMA_2 = [[1.0, 0.5], [0.5, 1.0]]  # eq. (17)
_SIGMA_3 = [[2.0, -0.3], [-0.3, 2.4]]  # eq. (21)

_MEANS = {
    1: [[0, 0], [2, 0]],
    2: [[0, 0], [2, 0], [3, 0]],
    3: [[0, 0], [2, 0], [1, 1]],  # eq. (22)
}


def simulation(number: int) -> Groups:
    """Return the groups of one of the paper's simulations, labelled from 1 as it labels them.

    Parameters
    ----------
    number : {1, 2, 3}
        Simulation 1 has two groups in the plane; 2 and 3 add a third, in different places.

    Examples
    --------
    >>> simulation(3).means.tolist()
    [[0.0, 0.0], [2.0, 0.0], [1.0, 1.0]]
    """
    if isinstance(number, bool) or number not in tuple(_MEANS):
        raise ValueError(f"simulation must be 1, 2 or 3, not {number!r}.")
    means = _MEANS[number]
    g = len(means)
    return Groups(means, [_SIGMA_1, _SIGMA_2, _SIGMA_3][:g], labels=range(1, g + 1))
