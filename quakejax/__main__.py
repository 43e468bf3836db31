"""`python -m quakejax` is the `quakejax` command."""

from quakejax.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
