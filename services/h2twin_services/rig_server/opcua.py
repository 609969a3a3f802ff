"""A `Plc` as an OPC UA server."""

import hmac
import logging
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType, ServerItemCallback
from asyncua.crypto.permission_rules import User, UserRole

from h2twin.errors import InputError
from h2twin.schema.device import Device
from h2twin.schema.point import Point
from h2twin_edge.address import LOOPBACK
from h2twin_edge.drivers import opcua_keys as keys
from h2twin_edge.drivers.opcua import node_id, variant
from h2twin_services.rig_server.plc import Plc


class _Gate:
    """Admits only the certificate and the login that the edge of this map has."""

    def __init__(self, device: Device) -> None:
        self._login = keys.login() if device.login else None
        self._certificate = None
        if device.security:
            trusted = keys.read_certificate(device.security.certificate)
            self._certificate = trusted.public_bytes(keys.DER)

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        if self._certificate and certificate != self._certificate:
            return None
        if self._login and not hmac.compare_digest(ascii((username, password)), ascii(self._login)):
            return None
        return User(role=UserRole.User)


class OpcUaFront:
    def __init__(self, plc: Plc, key: Path | None) -> None:
        self._plc, self._key = plc, key
        self._writable = {node_id(point.node): point for point in plc.outputs}

    async def start(self, port: int) -> str:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
        device = self._plc.device
        self._server = server = Server(user_manager=_Gate(device))
        uri = await self._secure(device)
        await server.init()
        await server.set_application_uri(uri)
        server.set_server_name("h2twin rig")
        path = device.endpoint()[2]
        server.set_endpoint(f"opc.tcp://{LOOPBACK}:{port}{path}")
        await self._add_nodes(device)
        await self.show(self._plc.scan(time.monotonic()))
        server.subscribe_server_callback(CallbackType.PostWrite, self._written)
        await server.start()
        assert server.bserver
        return f"opc.tcp://{LOOPBACK}:{server.bserver.port}{path}"

    async def stop(self) -> None:
        await self._server.stop()

    async def show(self, numbers: Mapping[Point, float | None]) -> None:
        now, failed = datetime.now(UTC), ua.StatusCode(ua.StatusCodes.BadSensorFailure)
        for point, number in numbers.items():
            value = ua.DataValue(
                variant(point, number or 0.0),
                StatusCode=failed if number is None else ua.StatusCode(),
                SourceTimestamp=now,
                ServerTimestamp=now,
            )
            await self._server.write_attribute_value(node_id(point.node), value)

    async def _secure(self, device: Device) -> str:
        """Returns the name of the application."""
        server, security = self._server, device.security
        token = ua.UserNameIdentityToken if device.login else ua.AnonymousIdentityToken
        server.set_identity_tokens([token])
        if security is None:
            server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            return "urn:h2twin:rig"
        if self._key is None:
            raise InputError(f"Give the private key of {security.server_certificate} with --key.")
        own = keys.read_certificate(security.server_certificate)
        await server.load_certificate(own.public_bytes(keys.DER))
        await server.load_private_key(keys.read_key(str(self._key), own))
        server.set_security_policy([ua.SecurityPolicyType[f"{security.policy}_SignAndEncrypt"]])
        return keys.application_uri(own, security.server_certificate)

    async def _add_nodes(self, device: Device) -> None:
        server = self._server
        nodes = {node_id(point.node): point for point in device.points()}
        names = await server.get_namespace_array()
        highest = max(node.NamespaceIndex for node in nodes)
        names += [f"urn:h2twin:rig:{index}" for index in range(len(names), highest + 1)]
        await server.nodes.namespace_array.write_value(names)
        for node, point in nodes.items():
            name = ua.QualifiedName(str(node.Identifier), node.NamespaceIndex)
            try:
                variable = await server.nodes.objects.add_variable(node, name, variant(point, 0))
            except ua.UaStatusCodeError:
                raise InputError(
                    f"{point.node} is one of OPC UA's own nodes, which the twin cannot serve. "
                    "Give a node with its namespace, like 'ns=2;i=7'."
                ) from None
            await variable.set_writable(node in self._writable)

    def _written(self, event: ServerItemCallback, _dispatcher: object) -> None:
        for write, result in zip(
            event.request_params.NodesToWrite, event.response_params, strict=True
        ):
            number = write.Value.Value.Value
            if write.NodeId in self._writable and result.is_good():
                point, is_number = self._writable[write.NodeId], isinstance(number, int | float)
                if not (is_number and self._plc.accept(point, number, time.monotonic())):
                    result.value = ua.StatusCodes.BadOutOfRange
