"""What studies and tests compare with: known answers, fine-grid optima, and plain baselines."""
