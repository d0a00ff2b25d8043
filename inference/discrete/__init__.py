"""The discrete inference."""

__all__: list[str] = []
