"""PromQL. Every replica reports the same study figures, so each query takes the maximum over them, never a sum."""


def series(name: str, where: str = "") -> str:
    return f"streamest_{name}" + (f"{{{where}}}" if where else "")


def figure(name: str, by: str = "", where: str = "", over: str = "", at: str = "") -> str:
    """One value per study (and `by`). With `over`, a counter's rate in that range."""
    own = series(name, where) + at
    return f"max by (study{by and ', '}{by}) ({f'rate({own}[{over}])' if over else own})"


def of_an_account(name: str) -> str:
    return f"max by (account) ({series(f'account_{name}')})"
