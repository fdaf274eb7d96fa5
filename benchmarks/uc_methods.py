"""The three methods of unit commitment on 30 real days of RTS-GMLC, as the tutorial runs them.

    python benchmarks/uc_methods.py DATA WORK [--one-day]

DATA holds the folder rts_gmlc, in place of the tutorial's clone. Finished days stay in WORK.
"""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.manual import DOCS, all_fences, commands_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--one-day", action="store_true", help="run the command of one day too")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    programs = {"vppmodels": [sys.executable, "-m", "vppmodels"], "python": [sys.executable]}
    for fence in all_fences(DOCS / "tutorials" / "rts-gmlc.md"):
        if fence.title:
            (args.work / fence.title).write_text(fence.text, encoding="utf-8")
            continue
        for program, *words in map(shlex.split, commands_of(fence.text)):
            if program == "git":
                if not (clone := args.work / "RTS-GMLC").exists():
                    clone.symlink_to((args.data / "rts_gmlc").resolve())
            elif args.one_day or words[0] != "uc":
                subprocess.run([*programs[program], *words], cwd=args.work, check=True)


if __name__ == "__main__":
    main()
