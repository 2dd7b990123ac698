"""Follows the first page of docs/hosts.md, word for word. As a script in a fresh environment, also its
installation: first_page.py CLONE"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

PAGE = (Path(__file__).parents[2] / "docs" / "hosts.md").read_text("utf-8").partition("\n## Hosts")[0]
SCREEN_LINES = 45
MODULES = {"pip": "pip", "gridhelm": "gridhelm_cosim"}


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def edited(study):
    edits = re.findall(r"`(rating = [^`]*)` to `([^`]*)`", PAGE)
    assert edits and all(old in study for old, _ in edits)
    for old, new in edits:
        study = study.replace(old, new)
    return study


def check(printed):
    rows = [(float(line.split()[2]), float(line.split()[4])) for line in printed.splitlines()]
    assert "starts at {:g} Hz and {:g} V".format(*rows[0]) in PAGE
    assert all(abs(hertz - 50) <= 0.005 and abs(volts - 400) <= 0.5 for hertz, volts in rows[-20:]), rows


def python(*arguments, cwd):
    scratch = os.environ | {"TMPDIR": str(Path(cwd).absolute())}
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=scratch, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def shell(line, folder):
    program, *arguments = shlex.split(line)
    return python("-m", MODULES[program], *arguments, cwd=folder)


def follow(folder, install=False):
    assert len(PAGE.splitlines()) <= SCREEN_LINES
    (installation, init), (build,) = (block.splitlines() for block in blocks("sh"))
    if install:
        shell(installation, folder)
    shell(init, folder)
    study = folder / "study.toml"
    study.write_text(edited(study.read_text("utf-8")), "utf-8")
    built = shell(build, folder)
    assert "250 kVA" in built.stdout and "with glibc 2." in built.stdout and not built.stderr, built
    check(python("-c", *blocks("python"), cwd=folder).stdout)


if __name__ == "__main__":
    follow(Path(sys.argv[1]), install=True)
