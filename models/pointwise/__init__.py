"""The pointwise models."""

__all__: list[str] = []
