"""`python -m vppmodels`."""

from vppmodels.cli import main

if __name__ == "__main__":
    main()
