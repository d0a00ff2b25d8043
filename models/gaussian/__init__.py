"""The gaussian models."""

__all__: list[str] = []
