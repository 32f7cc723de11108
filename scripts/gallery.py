"""Runs the examples, and renews their pictures in docs/images. Name some to run those alone."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# What each example draws. A picture in the folder `run` comes from its case, not from its script.
PICTURES = {
    "absorber": ["run/costs.png"],
    "body": ["body.png"],
    "bracket": ["run/costs.png"],
    "cantilever": ["run/costs.png"],
    "filter": ["run/costs.png"],
    "heating": ["heating/design.png"],
    "horn": ["horn/design.png"],
    "inventory": ["inventory.png"],
    "muffler": ["muffler/design.png", "muffler/series.png"],
    "schedule": ["schedule/series.png"],
    "tomography": ["tomography/design.png"],
    "topology": ["nominal/design.png", "robust/design.png"],
}


def renew(name: str) -> None:
    """Run one example in a scratch folder, and keep its pictures as NAME.png, NAME-2.png."""
    example = ROOT / "examples" / name
    if PICTURES[name][0].startswith("run/"):
        arguments = ["-m", "hornopt", "optimize", f"{example}/case.toml", "--out", "run"]
    else:
        arguments = [f"{example}/{name}.py"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True)
        for number, picture in enumerate(PICTURES[name], start=1):
            ending = f"-{number}" if number > 1 else ""
            shutil.copy(Path(folder, picture), ROOT / "docs" / "images" / f"{name}{ending}.png")


if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PICTURES):
        sys.exit(f"Name only these examples: {', '.join(PICTURES)}")
    for name in sys.argv[1:] or PICTURES:
        renew(name)
