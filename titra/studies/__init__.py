"""Published results, recomputed with Titra's public models."""

from titra.studies.registry import STUDIES, Reproduction, reproduce

__all__ = ["STUDIES", "Reproduction", "reproduce"]
