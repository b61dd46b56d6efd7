"""`python -m benchmarks [NAME...]` prints the table of docs/performance.md, or the rows of some files."""

import pkgutil
import sys
from importlib import import_module
from pathlib import Path

from hpcseis.parallel.mpi.launch import one_thread

BY_NAME_ONLY = ("field_size", "healing", "image_error", "raypath_domains", "top_octave")

one_thread()
modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
known = [name for name in modules if name not in ("__main__", "common", "records", "jobs")]
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"no such benchmark: {', '.join(sorted(unknown))}. Choose from: {', '.join(known)}")
print("| Measure | Result | Target |\n|---|---|---|")
for name in sys.argv[1:] or [name for name in known if name not in BY_NAME_ONLY]:
    for row in import_module(f"benchmarks.{name}").measure():
        print(row, flush=True)
