import subprocess
import sys

CALLER = """
from mzwatch.compute import kernel
from called import OFFSET, inner

@kernel
def outer(x):
    return inner(x) + OFFSET
"""
CALLED = """
from mzwatch.compute import kernel
OFFSET = {offset}

@kernel
def inner(x):
    return {factor} * x
"""


def test_a_cached_kernel_is_reused_until_what_it_takes_from_another_file_changes(tmp_path):
    def run():
        script = "from caller import outer; print(outer(1), len(outer.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "called.py").write_text(CALLED.format(offset=100, factor=2))
    assert [run(), run()] == [["102", "0"], ["102", "1"]]
    (tmp_path / "called.py").write_text(CALLED.format(offset=100, factor=30))
    assert run() == ["130", "0"]
