"""`python -m titra` is the `titra` command."""

from titra.cli import main

if __name__ == "__main__":
    main()
