"""The one exception that is shown to users."""


class UserError(Exception):
    """A problem that the user can fix. The message names the cause and, if it can, the cure."""
