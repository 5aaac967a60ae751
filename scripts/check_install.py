"""Installs motrbart into clean environments outside the checkout, and fits a model in each."""

import argparse
import os
import subprocess
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SMOKE_TEST = """
import sys, motrbart, numpy as np
assert motrbart.__file__.startswith(sys.prefix), motrbart.__file__
X = np.random.default_rng(0).random((200, 3))
y = np.sin(4 * X[:, 0]) + X[:, 1]
motrbart.MotrBartRegressor(random_state=0).fit(X, y).save("model")
assert motrbart.load("model").score(X, y) > 0.99
"""


def requirements(source: str) -> list[str]:
    if source == "git":
        return [f"git+{ROOT.as_uri()}"]
    (built,) = (ROOT / "dist").glob("*.tar.gz" if source == "sdist" else "*.whl")
    if source != "lowest":
        return [str(built)]
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    floors = declared["project"]["dependencies"] + declared["dependency-groups"]["test"]
    return [str(built), *(floor.replace(">=", "==") for floor in floors)]


def check(source: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        environment = {
            k: v for k, v in os.environ.items() if k not in ("PYO3_PYTHON", "VIRTUAL_ENV")
        } | {"OMP_NUM_THREADS": "1"}

        def run(*arguments: str) -> None:
            subprocess.run([python, *arguments], cwd=folder, env=environment, check=True)

        run("-m", "pip", "install", "--quiet", "--no-compile", *requirements(source))
        run("-c", SMOKE_TEST)
        if source == "lowest":
            # That page's packages need a later NumPy and scikit-learn than this one does.
            run("-m", "pytest", "-q", "-n", "2", "-k", "not neighbours.md", str(ROOT / "tests"))
    print(f"{source}: installs and fits")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="+", choices=["wheel", "sdist", "git", "lowest"])
    for name in parser.parse_args().sources:
        check(name)
