"""Options for XLA's compiler on a CPU. JAX takes them only for a function that is not itself being traced."""

# By default XLA uses half of the widest vectors that a processor has.
WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
