"""The example package builds and passes its own tests outside the checkout, as a third party's would."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "examples" / "package"


def run(*arguments, cwd, **variables):
    command = [sys.executable, "-m", *arguments]
    result = subprocess.run(command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_example_package_installs_and_passes_its_tests(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(PACKAGE, source, ignore=shutil.ignore_patterns("build", "*.egg-info", "*.so", "__pycache__"))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"]
    run("pip", "install", *offline, "--no-compile", "--target", site, source, cwd=tmp_path, CFLAGS="-O0 -g0")
    shutil.rmtree(source / "src")
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    run("pytest", "-q", "--basetemp", tmp_path / "scratch", cwd=source, PYTHONPATH=path)
