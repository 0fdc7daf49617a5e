import sys

from frgcore.cli import main

sys.exit(main())
