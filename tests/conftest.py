import os

# Tests run in parallel, and results must not depend on the number of BLAS threads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
