"""What an operation may raise. Each surface translates these in one place."""


class PostwrenError(Exception):
    """Its text is a whole sentence, fit to show to the person who asked."""


class Invalid(PostwrenError):
    """Input that cannot be accepted, with a message for each field at fault."""

    def __init__(self, **errors: str) -> None:
        super().__init__(" ".join(errors.values()))
        self.errors = errors


class NotFound(PostwrenError):
    def __init__(self, message: str = "There is nothing here. It may have been deleted.") -> None:
        super().__init__(message)


class NotSignedIn(PostwrenError):
    pass


class Forbidden(PostwrenError):
    pass


class Conflict(PostwrenError):
    """The request is sound, but the present state does not allow it."""


class DeadLink(PostwrenError):
    """A link that has expired, was used, or was altered."""


class RateLimited(PostwrenError):
    def __init__(self, message: str, retry_after: int) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Misconfigured(PostwrenError):
    """Something only the operator can mend."""
