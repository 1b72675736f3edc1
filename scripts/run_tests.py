"""Set up, and run the tests. Any arguments go to pytest.

python3 scripts/run_tests.py
"""

import subprocess
import sys

from environment import ROOT, set_up

if __name__ == "__main__":
    pytest = [str(set_up("mpich,dev") / "pytest"), "-q", "-n", "2", "--dist", "worksteal"]
    raise SystemExit(subprocess.call([*pytest, *sys.argv[1:]], cwd=ROOT))
