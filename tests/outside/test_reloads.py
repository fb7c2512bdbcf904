"""The watched files that need an outside program to make: certificates and a country database."""

import signal
import ssl
import time

from harness import certificates, eventually, fetch, policy, write
from mmdb_writer import MMDBWriter
from netaddr import IPSet
from test_doors import NOBODY, ask, start, token


def replace_in_pieces(server, file, content, observe):
    """A bad file is reported, no part of the new one answers, and then the whole of it does."""
    old = observe()
    write(file, "damaged")
    eventually(lambda: file.name in server.status().last_reload_error)
    assert "condgate_reload_failing 1" in fetch(server.ops, "/metrics").text
    with file.open("wb", buffering=0) as sink:
        for start_of_piece in range(0, len(content), len(content) // 4):
            server.process.send_signal(signal.SIGHUP)
            time.sleep(0.05)
            assert observe() == old
            sink.write(content[start_of_piece : start_of_piece + len(content) // 4])
    eventually(lambda: observe() != old and not server.status().last_reload_error)


def test_a_certificate(processes):
    files = certificates(processes.folder / "tls")
    live = write(processes.folder / "live.pem", files.server.read_text())
    policies = write(processes.folder / "policies.json", NOBODY)
    server = processes.condgate(policies, "--tls-cert", live, "--tls-key", live, "--tls-listeners", "http")
    address = ("127.0.0.1", server.http)
    replace_in_pieces(server, live, files.renewed.read_bytes(), lambda: ssl.get_server_certificate(address))


def test_a_country_database(processes):
    for country in ["NL", "BE"]:
        database = MMDBWriter()
        database.insert_network(IPSet(["203.0.113.0/24"]), {"country": {"iso_code": country}})
        database.to_db_file(str(processes.folder / f"{country}.mmdb"))
    abroad = {"includeLocations": ["All"], "excludeLocations": ["home"]}
    rules = [{"id": "home", "countriesAndRegions": ["NL"]}, policy("geo", ["block"], locations=abroad)]
    server = start(processes, rules, countryDatabase="NL.mmdb")
    live, new = processes.folder / "NL.mmdb", (processes.folder / "BE.mmdb").read_bytes()
    replace_in_pieces(server, live, new, lambda: ask(server, token(), X_Forwarded_For="203.0.113.1").status)
