"""The booster policy of a scenario, in a closed loop with the agents."""
