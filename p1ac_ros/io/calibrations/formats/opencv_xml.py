"""The XML of OpenCV's FileStorage."""

import re
from typing import Any
from xml.etree import ElementTree

from p1ac_ros.io.calibrations.formats.documents import Cameras, document_cameras
from p1ac_ros.io.tables.numbers import words_in
from p1ac_ros.support.errors import InputError

# The text is decoded already, whatever the declaration says.
_NOT_CONTENT = re.compile(r"<\?xml[^>]{0,200}>|^```.*|[\ud800-\udfff]", re.I | re.M)
_LEVELS = 4  # a chain, a camera, a matrix and its data


def xml_cameras(text: str) -> Cameras:
    if re.search("<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise InputError("is not OpenCV's XML: it declares a document type or entities")
    try:
        root = ElementTree.fromstring(_NOT_CONTENT.sub("", text))
    except ElementTree.ParseError as error:
        raise InputError(f"is not valid XML: {error}") from None
    return document_cameras(_value(root, _LEVELS))


def _value(element: ElementTree.Element, levels: int) -> Any:
    if not (len(element) and levels):
        words = words_in(" ".join(element.itertext()))
        return words[0] if len(words) == 1 else words
    if element[0].tag == "_":  # the items of a sequence
        return [_value(child, levels - 1) for child in element]
    entries = {}
    for child in element:
        if child.tag.lower() in entries:
            raise InputError(f"has the key {child.tag[:40]!r} twice")
        entries[child.tag.lower()] = _value(child, levels - 1)
    return entries
