"""Control of the BLAS thread pools."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_controller: Any = None
_limiter: Any = None
_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Run BLAS serially inside the block.

    NumPy and SciPy each bring a pool, and on matrices of our size the two only wait for each
    other. The limit is global, so the last of several Python threads to leave restores it.
    """
    global _controller, _limiter, _holders
    with _lock:
        if _controller is None:
            from threadpoolctl import ThreadpoolController

            _controller = ThreadpoolController()
        if not _holders:
            _limiter = _controller.limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limiter.restore_original_limits()
