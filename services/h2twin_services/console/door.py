"""What every HTTP request passes first: which site sends it, to which name, and for whom."""

from collections import Counter
from collections.abc import Awaitable, Callable
from ipaddress import ip_address

from aiohttp import web
from cryptography import x509
from yarl import URL

from h2twin.errors import H2TwinError, InputError, OutOfTime
from h2twin_edge.address import as_ip, is_loopback
from h2twin_edge.credentials import CERTIFICATE, Caller, Credentials
from h2twin_services.runtime import rpc
from h2twin_services.runtime.gate import CALLS_AT_ONCE, CALLS_PER_S
from h2twin_services.runtime.rates import Rates

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_ANYONE = Caller("", "operator")


class Stranger(rpc.Denied):
    """No valid token came with the request."""


class TooLarge(InputError):
    """The request's body is above its limit."""


_STATUSES: dict[type[H2TwinError], int] = {
    Stranger: 401,
    rpc.Denied: 403,
    rpc.NotFound: 404,
    TooLarge: 413,
    InputError: 400,
    rpc.Busy: 429,
    OutOfTime: 504,
    H2TwinError: 503,
}


class Door:
    """The token travels in a header and never in a cookie, so no other site can make a browser
    send it. Without credentials there is no token, and Host and Origin are all that protects."""

    def __init__(self, credentials: Credentials | None) -> None:
        self.counts: Counter[str] = Counter(requests_refused=0)
        self._credentials, self._rates = credentials, Rates(CALLS_PER_S, CALLS_AT_ONCE)
        self._hosts = _certified_hosts(credentials) if credentials else set()

    def token(self, request: web.Request) -> str | None:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        return (token if scheme.lower() == "bearer" else "") if self._credentials else None

    def caller(self, request: web.Request) -> Caller:
        if self._credentials is None:
            return _ANYONE
        if (found := self._credentials.caller(self.token(request) or "")) is None:
            raise Stranger("The token is missing, revoked or not for this plant.")
        return found

    @web.middleware
    async def admit(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            self._check_host(request)
            if request.path.startswith("/api/"):
                _check_origin(request)
                if not self._rates.allows(self.caller(request).name):
                    raise rpc.Busy(f"More than {CALLS_PER_S} requests a second. Try again later.")
            return await handler(request)
        except H2TwinError as error:
            status = next(code for kind, code in _STATUSES.items() if isinstance(error, kind))
            self.counts["requests_refused"] += status < 500
            return web.json_response({"error": str(error)}, status=status)

    def _check_host(self, request: web.Request) -> None:
        """A stranger's name that is made to resolve to this computer is still a stranger's."""
        try:
            host = URL.build(scheme="http", authority=request.headers.get("Host", "")).host or ""
        except ValueError:
            host = ""
        if "@" in request.host or not (is_loopback(host) or (as_ip(host) or host) in self._hosts):
            raise rpc.Denied(
                "The console does not answer to this name. Use the address that it printed, or "
                "add the name with `h2twin credentials --host`."
            )


def _check_origin(request: web.Request) -> None:
    """A browser always names the origin of a POST, and a page cannot change what it names."""
    own = f"{request.scheme}://{request.host}"
    origin = request.headers.get("Origin", own if request.method == "GET" else "")
    site = request.headers.get("Sec-Fetch-Site", "none")
    if origin.lower() != own.lower() or site not in ("same-origin", "none"):
        raise rpc.Denied("The console takes requests only from its own page.")


def _certified_hosts(credentials: Credentials) -> set[object]:
    certificate = x509.load_pem_x509_certificate(credentials.read(CERTIFICATE))
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    hosts: set[object] = {name.lower() for name in names.get_values_for_type(x509.DNSName)}
    return hosts | {ip_address(str(ip)) for ip in names.get_values_for_type(x509.IPAddress)}


async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
    response.headers["Server"] = "h2twin"
