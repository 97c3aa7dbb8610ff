"""The pictures in the manual, drawn by the manual's own examples."""
