"""PromQL. Every replica reports the same study figures, so each query takes the maximum over them, never a sum."""

from collections.abc import Callable

# These labels tell deployments apart, such as staging and production, which may have studies of the same name.
PLACES = ("cluster", "namespace", "job")
DEPLOYMENT = ", ".join(PLACES)
STUDY = f"{DEPLOYMENT}, study"
# Turns a series into its value at another time.
Seen = Callable[[str], str]


def series(name: str, where: str = "") -> str:
    return f"streamest_{name}" + (f"{{{where}}}" if where else "")


def figure(name: str, by: str = "", where: str = "", over: str = "", at: Seen = str, of: str = STUDY) -> str:
    """One value per study (and `by`). With `over`, a counter's rate in that range."""
    own = at(series(name, where))
    return f"max by ({of}{by and ', '}{by}) ({f'rate({own}[{over}])' if over else own})"


def of_an_account(name: str, where: str = "") -> str:
    return figure(f"account_{name}", "account", where, of=DEPLOYMENT)
