"""Monte Carlo error rates. The chapter "Faster estimators" explains the methods."""
