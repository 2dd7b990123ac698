"""What `gridhelm init` does: from a network to a study that runs."""

from .draft import Draft, init

__all__ = ["Draft", "init"]
