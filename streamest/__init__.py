"""Estimate what share of a labeling queue is positive from noisy yes/no votes.

The names in `__all__` are the Python API.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from streamest import errors

__version__ = "0.4.0"
__all__ = [
    "Classes",
    "Client",
    "Compared",
    "Estimate",
    "Figure",
    "Item",
    "Judge",
    "Measured",
    "Request",
    "Status",
    "Study",
    "Trend",
    "Vote",
    "__version__",
    "compare",
    "connect",
    "errors",
    "estimate",
    "measure",
]

if TYPE_CHECKING:
    from streamest.calls import Classes, Compared, Estimate, Figure, Measured, compare, estimate, measure
    from streamest.client import Client, Item, Judge, Request, Status, Study, Trend, Vote, connect
else:

    def __getattr__(name: str) -> object:
        """Loads the API on first use, so that importing the package stays quick."""
        for module in map(import_module, ["streamest.client", "streamest.calls"] if name in __all__ else []):
            if name in module.__all__:
                return getattr(module, name)
        raise AttributeError(f"module 'streamest' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
