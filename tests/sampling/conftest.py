import numpy as np
import pytest
from scipy import linalg

import cvlib


def _side_by_side(first, second):
    """Two independent problems as one, which no exact method covers, and its true Bayes error."""
    cells = [(i, k) for i in range(len(first)) for k in range(len(second))]
    groups = cvlib.Groups(
        [np.append(first.means[i], second.means[k]) for i, k in cells],
        [linalg.block_diag(first.covariances[i], second.covariances[k]) for i, k in cells],
        [first.priors[i] * second.priors[k] for i, k in cells],
    )
    one, other = cvlib.error_rate(first).value, cvlib.error_rate(second).value
    return groups, one + other - one * other


def _apart(distance):
    return cvlib.Groups([[0, 0], [distance, 0]], [np.eye(2), np.diag([0.5, 2])], [0.4, 0.6])


@pytest.fixture(scope="session")
def common():
    return _side_by_side(cvlib.paper.simulation(1), _apart(2))


@pytest.fixture(scope="session")
def rare():
    return _side_by_side(_apart(10.4), _apart(10.6))
