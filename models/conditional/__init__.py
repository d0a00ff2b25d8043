"""The conditional cascade, in which each node depends on what has been drawn before it and nothing is hidden.

- `_cascade.py`: the model.
- `_contexts.py`: the Haar pyramid, and which of its cells a node sees.
- `_whitening.py`, `_network.py`, `_mixture.py`: from a context to the law of the node's details, in that order.
- `_draws.py`: the order in which nodes are drawn.
"""

__all__: list[str] = []
