"""Fitting a scenario to cases or serology, on either engine."""
