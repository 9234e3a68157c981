"""`python -m gprnet`."""

from gprnet.cli import main

if __name__ == "__main__":
    main()
