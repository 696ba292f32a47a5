"""`python -m structdca` runs the command."""

from structdca.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
