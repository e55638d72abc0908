"""Monte Carlo estimators for any integrand. The chapter "Variance reduction" explains them."""

from cvlib.montecarlo._average import antithetic
from cvlib.montecarlo._controls import control_variates, stein, stein_controls
from cvlib.montecarlo._importance import ImportanceEstimate, importance_sampling
from cvlib.montecarlo._stratified import stratified

__all__ = [
    "ImportanceEstimate",
    "antithetic",
    "control_variates",
    "importance_sampling",
    "stein",
    "stein_controls",
    "stratified",
]
