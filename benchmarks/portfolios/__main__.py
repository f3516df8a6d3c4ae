"""Whole runs of `thiele` on large books, file to file, beside a peer that values a part of the same book.

    python benchmarks/portfolios [term] [disability] [unit-linked] [ten-million] [--repeats N] [--share X]

It needs the extra `benchmarks`, and about 2 GB of temporary disk. It fails if a peer disagrees.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import disability
import term
import unit_linked
from measuring import Runner

BOOKS = {
    "term": term.compare,
    "disability": disability.compare,
    "unit-linked": unit_linked.compare,
    "ten-million": disability.scale_up,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("books", nargs="*", metavar="BOOK", help=f"any of {', '.join(BOOKS)} (default: all)")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each command, of which the median counts")
    parser.add_argument("--share", type=float, default=1.0, help="of the full number of policies, for a quick look")
    parser.add_argument("--folder", type=Path, help="keep the specs, policies and results here")
    options = parser.parse_args()
    if unknown := set(options.books) - set(BOOKS):
        parser.error(f"there is no book {min(unknown)}")
    with TemporaryDirectory() as scratch:
        runner = Runner(options.folder or Path(scratch), options.repeats, options.share)
        runner.folder.mkdir(exist_ok=True)
        for name in options.books or BOOKS:
            BOOKS[name](runner)
            print()
    return 0 if runner.all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
