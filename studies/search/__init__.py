"""Stochastic search on problems with known answers, and beside other optimisers."""
