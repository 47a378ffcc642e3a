"""Making our general optimizers available beside Pymanopt's own."""

import pymanopt.optimizers


def register(*optimizers: type) -> None:
    """Add each class to ``pymanopt.optimizers``, unless its name is taken."""
    for optimizer in optimizers:
        name = optimizer.__name__
        if not hasattr(pymanopt.optimizers, name):
            setattr(pymanopt.optimizers, name, optimizer)
            for names in (pymanopt.optimizers.OPTIMIZERS, pymanopt.optimizers.__all__):
                if name not in names:
                    names.append(name)
