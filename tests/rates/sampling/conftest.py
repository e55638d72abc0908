import numpy as np
import pytest
from problems import with_bayes_error

import cvlib


def _apart(distance):
    return cvlib.Groups([[0, 0], [distance, 0]], [np.eye(2), np.diag([0.5, 2])], [0.4, 0.6])


@pytest.fixture(scope="session")
def common():
    return with_bayes_error(cvlib.paper.simulation(1), _apart(2))


@pytest.fixture(scope="session")
def rare():
    return with_bayes_error(_apart(10.4), _apart(10.6))
