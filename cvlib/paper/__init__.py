"""Weihs, Calzolari and Röhl (1999): its problems, its printed values and its experiments."""

from cvlib.paper._simulations import simulation

__all__ = ["simulation"]
