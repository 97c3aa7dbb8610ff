"""Endless operation and budgets of failures, against exact answers."""
