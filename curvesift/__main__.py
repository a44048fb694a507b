"""`python -m curvesift`."""

from curvesift.cli import main

if __name__ == "__main__":
    main()
