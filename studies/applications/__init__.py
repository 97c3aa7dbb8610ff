"""The toolkit at work: measured sites, the two families of policies, and the robot."""
