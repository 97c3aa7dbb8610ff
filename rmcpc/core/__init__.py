"""What every part shares: problems, spaces, policies, random streams and errors."""
