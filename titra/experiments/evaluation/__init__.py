"""Every strategy of a scenario on both engines, priced and ranked: the work of `titra run`."""
