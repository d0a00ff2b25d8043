"""The discrete models."""

__all__: list[str] = []
