"""The em inference."""

__all__: list[str] = []
