"""XMP, which repeats a picture's size and resolution as text. It is otherwise only copied."""

import re

# The properties that count pixels, or pixels in a unit of length.
_IN_PIXELS = (
    rb"(?:tiff:(?:Image(?:Width|Length)|[XY]Resolution)"
    rb"|exif:(?:Pixel[XY]Dimension|FocalPlane[XY]Resolution|SubjectArea|SubjectLocation)"
    rb"|GPano:\w{1,40}Pixels)\b"
)
_MENTION = re.compile(rb"(?<!/)" + _IN_PIXELS)  # but not a closing tag
# As an attribute or as an element; and as a whole number or as the numerator of a fraction.
_NUMBER = re.compile(rb"(?<!/)(" + _IN_PIXELS + rb"""\s*(?:=\s*["']|>)\s*)(\d{1,20})(?=\s*[/"'<])""")


def counts_pixels(text: bytes) -> bool:
    """Whether a `text` names any of the properties that upsampling changes."""
    return _MENTION.search(text) is not None


def upsampled(packet: bytes, factor: int) -> bytes | None:
    """The `packet` for a picture with each side times `factor`; None if a property's value is of another form."""
    revised, count = _NUMBER.subn(lambda found: b"%s%d" % (found[1], factor * int(found[2])), packet)
    return revised if count == len(_MENTION.findall(packet)) else None
