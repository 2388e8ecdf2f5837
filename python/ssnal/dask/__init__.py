"""Deconvolution and batches on Dask, for data that outgrow one machine.

Both run on Dask's local threads with no set-up, and on a ``distributed.Client`` if there is one.
"""

try:
    import dask.array as _array  # noqa: F401
except ImportError as error:
    raise ImportError("ssnal.dask needs Dask: pip install 'ssnal[dask]'") from error

from ._batch import BatchSolution, batch
from ._deconvolve import TiledSolution, deconvolve

__all__ = ["BatchSolution", "TiledSolution", "batch", "deconvolve"]

# Pickles name the results by this module. The private names in a lazy x must last too; a test lists them.
BatchSolution.__module__ = TiledSolution.__module__ = __name__
