"""The `streamest` command."""

import os


def main() -> None:
    # The matrices here are tiny, and idle BLAS threads spin. This must be set before NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from streamest.cli.app import run

    raise SystemExit(run())
