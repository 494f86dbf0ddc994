import sys

from flowcert._cli import main

if __name__ == "__main__":
    sys.exit(main())
