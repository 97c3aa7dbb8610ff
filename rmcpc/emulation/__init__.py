"""Backward induction, and the policies it yields."""
