"""A pickle names its class by a module path, so the released paths must still lead somewhere."""

import subprocess
import sys

import pytest

# cvlib.assess(*load_iris(return_X_y=True)).bayes_error, pickled by 3736b85 with protocol 0.
CORRECTED_ESTIMATE = (
    b"ccopy_reg\n_reconstructor\n(ccvlib._refits.correction\nCorrectedEstimate\nc__builtin__\n"
    b"object\nNtR(dVvalue\nF0.019582362598256874\nsVstandard_error\nF0.0068408292434724806\n"
    b"sVmethod\nVcorrected\nsVn\nI150\nsVdegrees_of_freedom\nFinf\nsVbounds\n(F0.0\n"
    b"F0.6666666666666667\ntsVlimits\n(F0.0025031455614803085\nF0.008427384677892743\n"
    b"F0.019582362598256877\nF0.03524294256108164\nF0.05379489880922017\ntsb."
)


def test_a_corrected_bayes_error_opens_in_a_fresh_process():
    script = f"""
import pickle
estimate = pickle.loads({CORRECTED_ESTIMATE!r})
import cvlib
assert isinstance(estimate, cvlib.Estimate) and pickle.loads(pickle.dumps(estimate)) == estimate
print("{{:.8f}} {{:.8f}} {{:.8f}}".format(estimate.value, *estimate.confidence_interval()))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["0.01958236", "0.00842738", "0.03524294"]  # as that release gave


def test_the_first_notebooks_imports_work_in_a_fresh_process():
    script = """
from cvlib._wording import disagreement, percent, rate_and_interval, with_interval
from cvlib._normality import normality
from cvlib import Estimate
print(disagreement(Estimate(0.1, 0.001, "naive", 9), Estimate(0.2, 0.001, "naive", 9)))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "(10%) and QDA's leave-one-out error (20%) disagree" in printed


@pytest.mark.parametrize(
    "line", ["import cvlib._gruops", "import cvlib._data.dta", "from cvlib._refits import Curve"]
)
def test_a_name_that_never_was_is_still_refused(line):
    with pytest.raises(ImportError):
        exec(line)
