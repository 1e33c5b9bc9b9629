"""Readers of users' data files."""

from titra.io.matrices import make_reciprocal, reband
from titra.io.tidy import (read_cases, read_commuting, read_contact_matrix, read_coverage, read_fertility, read_graph, read_life_table, read_population, read_prices, read_serosurvey)

__all__ = ["make_reciprocal", "read_cases", "read_commuting", "read_contact_matrix", "read_coverage", "read_fertility", "read_graph", "read_life_table", "read_population", "read_prices", "read_serosurvey", "reband"]
