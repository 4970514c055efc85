"""``python -m qkdrate``."""

from qkdrate.cli import main

if __name__ == "__main__":
    main()
