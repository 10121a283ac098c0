"""A fitted model, and its predictions. Nothing here chooses a hyperparameter.

An ``Emulator`` is one prior, given the boundaries, given a ``TrainingSet``. A ``Mixture`` averages
some emulators of the same outputs, and a ``Model`` has a mixture for each group of outputs. To
predict, they are laid side by side in stacks. A ``Posterior`` takes some queries together.
"""
