import os

# As the program does: the matrices are small, and the tests already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
