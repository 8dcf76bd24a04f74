"""Adjusts each request that Schemathesis has generated, before it is sent."""

import os
import re
import zlib

import schemathesis

KNOWN = "known"
NAMES_OF_IDS = {"id", "name", "client_id", "subject"}


def kept_local(value: object) -> object:
    """The server calls some of the URLs that it is given, so each must lead back to it."""
    if isinstance(value, dict):
        return {name: kept_local(member) for name, member in value.items()}
    if isinstance(value, list):
        return [kept_local(item) for item in value]
    if isinstance(value, str) and re.search(r"https?(:|%3A)", re.sub(r"\s", "", value), re.IGNORECASE):
        return os.environ["SERVER_URL"] + "/nowhere"
    return value


def with_known_ids(fields: object) -> object:
    if not isinstance(fields, dict):
        return fields
    return {name: KNOWN if name in NAMES_OF_IDS else value for name, value in fields.items()}


@schemathesis.hook
def before_call(_context: schemathesis.HookContext, case: schemathesis.Case, _arguments: dict) -> None:
    case.body, case.query = kept_local(case.body), kept_local(case.query)
    case.path_parameters = kept_local(case.path_parameters)
    # A random id gets 404 before the rest is looked at, so most requests name records that exist.
    lot = zlib.crc32(ascii((case.path_parameters, case.query, case.body)).encode())
    if lot % 4 and case.method.upper() != "DELETE":
        case.path_parameters = with_known_ids(case.path_parameters)
        if lot % 4 > 1 and case.path not in ("/admin/v1/clients", "/admin/v1/users", "/admin/v1/admin-tokens"):
            case.body = with_known_ids(case.body)
