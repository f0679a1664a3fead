import os
import subprocess
import sys

from app.store.files.folders import Folders

HOLDER = """
import pathlib, sys
from app.store.files.folders import Folders
with Folders(pathlib.Path(sys.argv[1])).workspace() as folder:
    print(folder, flush=True)
    input()
"""


def test_a_sweep_removes_a_workspace_only_once_its_process_is_dead(tmp_path):
    def left_after_a_sweep():
        for path in tmp_path.glob("*/*"):
            os.utime(path, (0, 0))
        folders.sweep()
        return {str(path) for path in folders.scratch.iterdir()}

    (folders := Folders(tmp_path)).create()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with folders.workspace() as own, subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as other:
        theirs = other.stdout.readline().strip()
        assert left_after_a_sweep() == {str(own), theirs}
        other.kill()
        other.wait()
        assert left_after_a_sweep() == {str(own)}
    assert len(list(tmp_path.glob("locks/*"))) == 1
