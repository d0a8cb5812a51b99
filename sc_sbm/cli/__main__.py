"""``python -m sc_sbm.cli``."""

from sc_sbm.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
