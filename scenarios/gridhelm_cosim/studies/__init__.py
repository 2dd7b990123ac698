"""Study files: their schema, their reading and writing, and the studies that ship."""

from .files import load_study, shipped_studies, study_text
from .schema import METHODS, Study

__all__ = ["METHODS", "Study", "load_study", "shipped_studies", "study_text"]
