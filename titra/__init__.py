"""Titra: who should be vaccinated, when, and what does it buy?"""

from titra.errors import InputError

__version__ = "1.0.0"
__all__ = ["InputError"]
