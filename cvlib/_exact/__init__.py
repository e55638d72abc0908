"""Exact error rates. The chapter "Exact error rates" explains the methods."""
