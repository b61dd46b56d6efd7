"""Rebuilds docs/images/demo.png, the picture that opens the demo's report. It runs the demo."""

import subprocess
import sys
import tempfile
from pathlib import Path

from hpcseis.commands.demo import comparison

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "hpcseis", "demo", folder], check=True)
    (Path(__file__).parents[1] / "images" / "demo.png").write_bytes(comparison(Path(folder)).figures[0].png)
