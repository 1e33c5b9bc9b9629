"""Compiled inner loops. Arrays go in and arrays come out; callers validate them."""
