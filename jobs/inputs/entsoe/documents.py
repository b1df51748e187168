"""Parsing ENTSO-E's XML safely, and telling its kinds of document apart."""

import io
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from aggregator.errors import InputError
from jobs.inputs.entsoe.errors import BrokenDocumentError
from jobs.inputs.readers import limits

DAY_AHEAD = "Publication_MarketDocument"
IMBALANCE = "Balancing_MarketDocument"
ACKNOWLEDGEMENT = "Acknowledgement_MarketDocument"
# Which auction a series is of, where a zone has two.
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"

_QUOTED_CHARACTERS = 300


def parse_document(content: bytes | str) -> Element:
    """The root element, with namespaces removed: their versions change and their content not."""
    limits.check_limit(len(content), limits.XML_BYTES, "bytes of XML")
    stream = io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content)
    depth = 0
    try:
        for event, element in iterparse(stream, ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            limits.check_limit(depth, limits.NESTING, "levels of nesting")
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise BrokenDocumentError(
            "It has a DOCTYPE or entities, which ENTSO-E's documents never have and which are "
            "not expanded. It may be a web page."
        ) from None
    except (ParseError, LookupError, ValueError) as error:
        raise BrokenDocumentError(f"It is not whole XML ({error}). Download it again.") from None
    root: Element = element
    if root.tag not in (DAY_AHEAD, IMBALANCE, ACKNOWLEDGEMENT):
        raise BrokenDocumentError(f"It is XML of the kind {root.tag[:80]!r}, not ENTSO-E prices.")
    return root


def text_of(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def reason_of(acknowledgement: Element) -> str:
    """Its code is always 999, so only the text says what happened."""
    texts = (text_of(reason, "text") for reason in acknowledgement.iter("Reason"))
    return " ".join(" ".join(texts).split())[:_QUOTED_CHARACTERS].rstrip(".")


def refuse_acknowledgement(document: Element) -> None:
    if document.tag == ACKNOWLEDGEMENT:
        raise InputError(
            f"It is an acknowledgement and holds no prices. ENTSO-E says: {reason_of(document)!r}."
        )
