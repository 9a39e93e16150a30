"""Estimate what share of a labeling queue is positive from noisy yes/no votes."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamest.calls import compare, estimate, measure

__all__ = ["compare", "estimate", "measure"]


def __getattr__(name: str) -> object:
    """Loads the calls on first use, so that importing the package stays quick."""
    if name not in __all__:
        raise AttributeError(f"module 'streamest' has no attribute {name!r}")
    from streamest import calls

    return getattr(calls, name)
