"""Drop iterations from a model, to go on training it: python -m tools.shorten_model MODEL OUTPUT K..."""

import argparse
from dataclasses import replace
from pathlib import Path

from cspdenoise.io.weights.models import load_model, save_model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("output", type=Path)
    parser.add_argument("pairs", type=int, nargs="+", help="iterations to drop, each with the one after it")
    given = parser.parse_args()
    model = load_model(given.model)
    # In twos, since the context's taps are spaced by whether an iteration's number is odd.
    kept = [k for k in range(sum(model.depths)) if k not in given.pairs and k - 1 not in given.pairs]
    depths = tuple(sum(k in kept for k in model.iterations(scale)) for scale in range(len(model.depths)))
    weights = {name: array[kept] for name, array in model.weights().items() if name != "upsample"}
    save_model(given.output, replace(model, depths=depths, **weights), {}, overwrite=True)


if __name__ == "__main__":
    main()
