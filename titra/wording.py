"""Words that the verdict, the pages and the command line share. They are quick to import."""

from titra.scenario.base import DAYS_PER_YEAR


def counted(n: float, noun: str) -> str:
    return f"{n:,.10g} {noun}{'s' * (n != 1)}"


def length(days: int) -> str:
    """A run's duration, in days or years."""
    if days < 2 * DAYS_PER_YEAR:
        return counted(days, "day")
    return counted(round(days / DAYS_PER_YEAR, 1), "year")


def scope_of(people: int, days: int) -> str:
    """The population and the period that a figure is for."""
    return f"{people:,} {'person' if people == 1 else 'people'} over {length(days)}"
