"""The former home of `read_prices`."""

from titra.io.prices import read_prices

__all__ = ["read_prices"]
