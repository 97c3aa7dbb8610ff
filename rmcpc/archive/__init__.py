"""Saved policies: one versioned file of JSON and plain arrays. Loading runs no code from it."""

from rmcpc.archive.store import describe, load, save

__all__ = ["describe", "load", "save"]
