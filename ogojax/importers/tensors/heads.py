"""Moved to `tags`."""

from ogojax.importers.tensors.tags import LOGITS

__all__ = ["LOGITS"]
