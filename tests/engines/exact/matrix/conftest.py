import pytest
import scipy.linalg  # noqa: F401 (loaded first, so that the limit covers its BLAS too)
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="module")
def one_blas_thread():
    """On a busy machine, waking BLAS threads takes longer than a tiny problem does."""
    with threadpool_limits(1):
        yield
