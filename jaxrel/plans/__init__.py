"""From a policy to a plan for a fleet."""
