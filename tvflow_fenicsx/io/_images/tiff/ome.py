"""The XML of an OME-TIFF, cut down to the one image that is written again."""

import uuid
from xml.dom import minidom

import numpy as np

PIXEL_TYPES = {
    "bool": "bit",
    "float32": "float",
    "float64": "double",
    "complex64": "complex",
    "complex128": "double-complex",
} | {name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")}


def _named(node: minidom.Document | minidom.Element, name: str) -> list[minidom.Element]:
    return list(node.getElementsByTagNameNS("*", name))


def _remove(elements: list[minidom.Element]) -> None:
    for element in elements:
        if element.parentNode is not None:
            element.parentNode.removeChild(element)


def only_image(xml: str, index: int) -> tuple[str, dict[str, str]]:
    """The document without its other images, and the attributes of this one's pixels."""
    document = minidom.parseString(xml)
    images = _named(document, "Image")
    if others := images[:index] + images[index + 1 :]:
        gone = {image.getAttribute("ID") for image in others}
        _remove(others + [link for link in _named(document, "ImageRef") if link.getAttribute("ID") in gone])
    return document.toxml(), dict(_named(document, "Pixels")[0].attributes.items())


def for_new_file(xml: str, dtype: np.dtype, pages: int) -> bytes:
    """The document of a file of its own, which holds the planes in their order."""
    document = minidom.parseString(xml)
    pixels = _named(document, "Pixels")[0]
    _named(document, "OME")[0].setAttribute("UUID", uuid.uuid4().urn)
    if pixels.getAttribute("Type") != PIXEL_TYPES[dtype.name]:
        pixels.setAttribute("Type", PIXEL_TYPES[dtype.name])
        pixels.setAttribute("SignificantBits", str(8 * dtype.itemsize))
    _remove([part for name in ("TiffData", "BinData", "MetadataOnly") for part in _named(pixels, name)])
    planes = document.createElementNS(pixels.namespaceURI, pixels.tagName.replace("Pixels", "TiffData"))
    planes.setAttribute("IFD", "0")
    planes.setAttribute("PlaneCount", str(pages))
    pixels.insertBefore(planes, next(iter(_named(pixels, "Plane")), None))
    return document.toxml(encoding="UTF-8")
