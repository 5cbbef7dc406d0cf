"""Who may ask, and who may write."""

import hmac
import re
from wsgiref.types import WSGIEnvironment

_LOOPBACK = re.compile(r"(localhost|127(\.\d+){3}|\[::1\])(:\d+)?", re.IGNORECASE)


def names_loopback(request: WSGIEnvironment) -> bool:
    """Another site can point its own name at this machine."""
    return bool(_LOOPBACK.fullmatch(request.get("HTTP_HOST", "localhost")))


def same_origin(request: WSGIEnvironment) -> bool:
    """A proxy hides our public name, but a browser on HTTPS says itself who is asking.

    No script can set Sec-Fetch-Site, and a rebound name has no certificate with which to earn it.
    """
    if site := request.get("HTTP_SEC_FETCH_SITE"):
        return bool(site == "same-origin")
    host = request.get("HTTP_HOST")
    return request.get("HTTP_ORIGIN") in (None, f"http://{host}", f"https://{host}")


def has_token(request: WSGIEnvironment, token: str) -> bool:
    """The page uses a header of its own, which leaves Authorization to a proxy's password."""
    wanted = {"HTTP_AUTHORIZATION": f"Bearer {token}", "HTTP_X_CELLWARDEN_TOKEN": token}
    return any(
        hmac.compare_digest(request.get(header, "").encode(), value.encode())
        for header, value in wanted.items()
    )


def has_expired(request: WSGIEnvironment, unix_s: float) -> bool:
    """A client may say by when it gives up, on our clock, so that no late command acts."""
    try:
        return not unix_s <= float(request.get("HTTP_X_CELLWARDEN_EXPIRES", "inf"))
    except ValueError:
        return True
