"""The ways in which ENTSO-E gives no prices. Each calls for something else from the operator."""

from aggregator.errors import InputError, RefusedError, TryLaterError


class NotPublishedError(TryLaterError):
    """The platform works, but does not have these prices yet."""


class OutageError(TryLaterError):
    """The platform cannot be reached, or answers with something other than a document."""

    def __init__(self, message: str, retry_after_seconds: float = 0) -> None:
        super().__init__(message)
        self.retry_after_seconds = retry_after_seconds


class TokenRefusedError(RefusedError):
    """Waiting will not help: the token has to be replaced."""


class BrokenDocumentError(InputError):
    """The bytes are not a whole ENTSO-E document."""


class ForeignCurrencyError(InputError):
    """The prices are in a currency for which no rate is set."""

    def __init__(self, message: str, currency: str = "") -> None:
        super().__init__(message)
        self.currency = currency
