"""`python -m proof.exploration`, with which `make prove` shows that the search can fail."""

import sys

from proof.exploration.mutations import MUTATIONS
from routed.exploration.report import describe


def main() -> None:
    for mutation in MUTATIONS:
        search = mutation.search()
        violation = search.violation(mutation.unwanted)
        if violation is None:
            sys.exit(f"The search finds nothing wrong with {mutation}, but it should.")
        print(f"{mutation} fails, as it should.\n{describe(search.system, violation)}\n")


if __name__ == "__main__":
    main()
