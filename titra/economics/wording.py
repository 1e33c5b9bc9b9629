"""Figures and lists in words."""

from collections.abc import Sequence

CONFIDENCE = 0.95


def figure(value: float, *, digits: int = 3) -> str:
    """A number to so many significant digits, with thousands separators."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:,.0f}" if abs(rounded) >= 10 ** (digits - 1) else f"{rounded:,.{digits}g}"


def amount(value: float, noun: str) -> str:
    shown = figure(value)
    return f"{shown} {noun}{'' if shown == '1' else 's'}"


def per_cent(share: float) -> str:
    if 0.99 < share < 1 - 1e-9:
        return "over 99%"
    return "under 1%" if 0 < share < 0.01 else f"{share:.0%}"


def listed(words: Sequence[str], conjunction: str = "and") -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} {conjunction} {words[-1]}"
