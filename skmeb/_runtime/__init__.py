"""Threads, memory limits and vector loops."""

import numpy as np

# Only NumPy 1 on Windows is like this. pip does not pair it with skmeb, but it can be put there
# later. Products of row numbers would then overflow without a word.
if np.dtype(int).itemsize < np.dtype(np.intp).itemsize:
    raise ImportError(
        f"skmeb needs NumPy 2 or later on Windows, because the default integer of NumPy "
        f"{np.__version__} has only 32 bits there. Run `pip install --upgrade numpy`."
    )
