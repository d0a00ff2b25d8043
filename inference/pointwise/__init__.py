"""The pointwise inference."""

__all__: list[str] = []
