import os
import subprocess
import sys

import pytest


@pytest.mark.slow
def test_arrows_survive_a_pipe_in_a_legacy_code_page():
    command = [sys.executable, "-m", "sbmlosc", "info", "two-state"]
    settings = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    printed = subprocess.run(command, env=settings, capture_output=True, check=True).stdout
    assert b"A -> B" in printed and b"?" not in printed
