"""27 models × 10 procedures × 1,000 replicates × 25 years from cold, against 300 s and 4 GB.

python tests/benchmarks/reference_set.py [FOLDER]
"""

import sys
import tempfile

from timing import cold_environment, in_process

PROGRAM = """
import sys, time, warnings
import hakesim as hs
warnings.simplefilter("ignore", hs.ResultWarning)
start = time.perf_counter()
hs.save(fits := hs.fit("reference-set"), f"{sys.argv[1]}/fit.zarr")
fitted = time.perf_counter()
runs = hs.project(fits, out=f"{sys.argv[1]}/mse.zarr")
print(dict(runs.tac.sizes), f"{int(fits.converged.sum())} converged")
print(f"conditioning {fitted - start:.0f} s, projections {time.perf_counter() - fitted:.0f} s")
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", PROGRAM, (sys.argv[1:] or [folder])[0]]
        seconds, peak, output = in_process(command, env=cold_environment(folder))
    print(
        f"{output}{seconds:.0f} s, {seconds / 300:.2f} of the budget; {peak:.2f} GB, {peak / 4:.2f}"
    )
