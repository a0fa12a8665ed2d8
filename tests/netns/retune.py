"""Runs at the owner, and sets its parameters at once. It fails if the owner refuses.

usage: retune.py JSON
"""

import json
import sys
from contextlib import closing
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from harness import Observer

OWNER_DOMAIN = 13

if __name__ == "__main__":
    with closing(Observer(OWNER_DOMAIN)) as observer:
        result = observer.set_atomically("/owner", json.loads(sys.argv[1]))
    sys.exit(0 if result.successful else result.reason)
