"""Lets `python -m vaxpolicy` stand in for the command."""

from vaxpolicy.cli.main import command

if __name__ == "__main__":
    raise SystemExit(command())
