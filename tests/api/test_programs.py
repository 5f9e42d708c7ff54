import subprocess
import sys

import pytest

CROWDING = """
import pathlib, sys, time, jax
from jaxhydro.engine import programs

def maps():
    return programs._MAPS.read_bytes().count(b"\\n")

jax.numpy.ones(1)
double, before = jax.jit(lambda x: 2 * x), maps()
for size in range(40):
    double(jax.numpy.ones(size + 2))
programs.make_room()
crowded = maps()
programs._LIMIT = pathlib.Path(sys.argv[1])
programs._LIMIT.write_text(str(crowded))
time.sleep(1)
programs.make_room()
assert maps() - before < (crowded - before) / 2, (before, crowded, maps())
assert double(1) == 2
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is that of Linux")
def test_programs_are_dropped_near_the_limit_of_memory_maps_and_not_before(tmp_path):
    subprocess.run([sys.executable, "-c", CROWDING, tmp_path / "limit"], check=True)
