"""The one tree of exceptions."""


class FlowcertError(Exception):
    """The root of every error that flowcert raises on purpose."""


class InvalidJob(FlowcertError, ValueError):
    """The input is wrong or past a limit. The message names the place and the cause."""


class BackendUnavailable(FlowcertError):
    """The back end that was asked for cannot run here."""


class Disagreement(FlowcertError):
    """The kernel and Arb contradict each other, so neither result may be trusted."""


class Cancelled(FlowcertError):
    """The job was stopped before its end."""
