"""``python -m sklearn_kbe`` runs the demonstration."""

from ._demo import main

if __name__ == "__main__":
    main()
