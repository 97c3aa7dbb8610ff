"""Whether the audit, the guard and the lower bound say what is true, on problems with exact answers."""
