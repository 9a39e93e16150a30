import os

import pytest

# Before NumPy loads: idle BLAS threads would spin beside the servers under test.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("tests.support")
