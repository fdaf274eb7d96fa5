"""Print pip constraints that pin each dependency to the lowest version that setup.cfg allows."""

from configparser import ConfigParser
from pathlib import Path

if __name__ == "__main__":
    setup = ConfigParser()
    setup.read(Path(__file__).parents[1] / "setup.cfg")
    for requirement in setup["options"]["install_requires"].split():
        if ">=" in requirement:
            print(requirement.split(",")[0].replace(">=", "=="))
