"""The gaussian inference."""

__all__: list[str] = []
