"""Make ``python -m cvlib`` the same as the ``cvlib`` command."""

from cvlib._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
