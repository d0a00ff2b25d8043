import sys

from gsmtree.cli import main

if __name__ == "__main__":
    sys.exit(main())
