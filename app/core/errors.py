"""What an operation may raise. Each surface translates these in one place."""


class PostwrenError(Exception):
    """An expected error. Its message is a whole sentence, fit to show to the person who asked."""


class Invalid(PostwrenError):
    """Input that cannot be accepted, with a message for each field at fault."""

    def __init__(self, **errors: str) -> None:
        super().__init__(" ".join(errors.values()))
        self.errors = errors


class Duplicate(Invalid):
    """A value that must be unique is taken. To a form it is a field's error, and to the API a conflict."""


class NotFound(PostwrenError):
    def __init__(self, message: str = "There is nothing here. It may have been deleted.") -> None:
        super().__init__(message)


class NotSignedIn(PostwrenError):
    pass


class Forbidden(PostwrenError):
    pass


class Conflict(PostwrenError):
    """The request is valid, but the present state does not allow it."""


class LimitReached(Conflict):
    """The organization's plan has no room for this."""

    def __init__(self, message: str, limit: str, current: int, maximum: int) -> None:
        super().__init__(message)
        self.limit, self.current, self.maximum = limit, current, maximum


class DeadLink(PostwrenError):
    """A link that has expired, was used, or was altered."""

    def __init__(self, message: str, new_link_at: str = "") -> None:
        """`new_link_at` is the path of a public page that mails another."""
        super().__init__(message)
        self.new_link_at = new_link_at


class RateLimited(PostwrenError):
    def __init__(self, message: str, retry_after: int) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Unavailable(PostwrenError):
    """Another company's service cannot be reached just now."""


class Misconfigured(PostwrenError):
    """A fault in the installation, which only the operator can mend."""
