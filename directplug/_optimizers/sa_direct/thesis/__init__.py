"""S.A. DIRECT as Wang (2013, chapter 3) published it."""

from directplug._optimizers.sa_direct.thesis.search import ThesisSearch

__all__ = ["ThesisSearch"]
