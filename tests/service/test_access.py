import re
import signal
import socket
from contextlib import closing

import pytest

import flowcert
from flowcert._cli import main
from flowcert_service import server
from flowcert_service.settings import Settings
from flowcert_service.store import Tokens
from serving import DECAY, ENDLESS, Api, problem, server_process, server_thread


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data"), require_tokens=True) as api:
        yield api


@pytest.fixture
def token_command(tmp_path, capfd, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*arguments, status=0):
        assert main(["token", *arguments, "--data", str(tmp_path)]) == status
        return capfd.readouterr().out.strip()

    return run


def routes(api, job_id):
    """Each documented operation, so that a new one cannot be forgotten here."""
    paths = api.get("/openapi.json").json()["paths"]
    return [(method, path.replace("{id}", job_id)) for path in paths for method in paths[path]]


@pytest.mark.parametrize("header", [None, "Bearer", "Bearer wrong", "Basic YTpi", b"Bearer \xff"])
def test_all_but_three_routes_need_a_token(api, header):
    headers = {"Authorization": header} if header else {}
    answers = {route: api.request(*route, headers=headers) for route in routes(api, "a")}
    for route in (("get", "/healthz"), ("get", "/v1/systems"), ("get", "/v1/job-schema")):
        assert answers.pop(route).status_code == 200
    for answer in answers.values():
        assert "token" in problem(answer, 401)
        assert answer.headers["www-authenticate"].startswith("Bearer")


def test_a_user_sees_only_their_own_jobs(api):
    ann, bob = (Api(api.url, api.server.tokens.create(user)) for user in ("ann", "bob"))
    with ann, bob, Api(api.url, api.server.tokens.create("ann")) as ann_again:
        request = {"url": "/v1/jobs?wait=60", "json": DECAY, "headers": {"Idempotency-Key": "k"}}
        hers, his = (user.post(**request).json()["id"] for user in (ann, bob))
        about_hers = [route for route in routes(api, hers) if hers in route[1]]
        assert len(about_hers) >= 8
        for method, path in about_hers:
            problem(bob.request(method, path, params={"purge": True}), 404)
        problem(bob.get(f"/v1/jobs/{hers}"), 404)
        problem(api.get(f"/v1/jobs/{hers}"), 401)
        assert [job["id"] for job in bob.get("/v1/jobs").json()["jobs"]] == [his]
        assert ann_again.certificate(hers).json()["verdict"] == "enclosed"
        assert not re.search(f"ann|bob|{hers}", bob.get("/metrics").text)


def test_the_client_sends_its_token(api, monkeypatch):
    monkeypatch.delenv("FLOWCERT_TOKEN", raising=False)
    token = api.server.tokens.create("cy")
    with flowcert.Client(api.url) as client, pytest.raises(flowcert.ServerError) as caught:
        client.run(DECAY)
    assert caught.value.status == 401 and "FLOWCERT_TOKEN" in str(caught.value)
    with flowcert.Client(api.url, token=token) as client:
        job_id = client.submit(DECAY).id
    monkeypatch.setenv("FLOWCERT_TOKEN", token + "\n")
    with flowcert.Client(api.url) as client:
        assert client.job(job_id).certificate().ok
    with pytest.raises(flowcert.InvalidJob) as caught:
        flowcert.Client(api.url, token=f"{token}\nx")
    assert token not in str(caught.value)


def test_a_running_server_follows_the_token_commands(tmp_path, token_command):
    with server_thread(tmp_path) as api:
        early = api.submit(DECAY)
        first, second = token_command("create", "local"), token_command("create", "local")
        problem(api.get("/v1/jobs"), 401)
        with Api(api.url, first) as one, Api(api.url, second) as other:
            assert one.status(early)["id"] == early
            token_command("revoke", token_command("list").split()[0])
            assert "revoked" in problem(one.get("/v1/jobs"), 401)
            assert [line.split()[2:] for line in token_command("list").splitlines()] == [
                ["revoked", "local"],
                ["valid", "local"],
            ]
            other.delete(f"/v1/jobs/{early}").raise_for_status()
            token_command("revoke", "local")
            problem(other.get("/v1/jobs"), 401)
    with server_thread(tmp_path) as api:
        problem(api.get("/v1/jobs"), 401)
    token_command("revoke", "local", status=2)
    token_command("create", "no one", status=2)


def test_revoking_ends_a_stream_of_events(tmp_path, control):
    control.before = lambda job, start, poll: control.hold(poll)
    with server_thread(tmp_path) as api, Api(api.url, api.server.tokens.create("ann")) as ann:
        with ann.stream("GET", f"/v1/jobs/{ann.submit(ENDLESS)}/events") as events:
            assert events.status_code == 200
            api.server.tokens.revoke("ann")
            events.read()
        assert api.server.scheduler.active_jobs("ann") == 1


@pytest.mark.parametrize("place", [{"host": "0.0.0.0"}, {"public_name": "flowcert.example"}])
def test_beyond_loopback_a_server_needs_tokens(tmp_path, monkeypatch, place):
    listen = server._listen
    monkeypatch.setattr(server, "_listen", lambda host, port: listen("127.0.0.1", 0))
    with pytest.raises(flowcert.InvalidJob, match="flowcert token create"):
        server.Server(Settings(data=tmp_path, **place))
    with closing(Tokens(tmp_path)) as tokens:
        tokens.create("ann")
    server.Server(Settings(data=tmp_path, **place)).close()


def test_behind_a_proxy_only_its_name_is_taken_besides_loopback(tmp_path):
    own = {"Host": "flowcert.example", "Origin": "https://flowcert.example"}
    with server_thread(tmp_path, public_name="Flowcert.example", require_tokens=True) as api:
        assert api.get("/healthz", headers=own).status_code == 200
        problem(api.get("/v1/jobs", headers=own), 401)
        problem(api.get("/healthz", headers={"Host": "other.example"}), 403)
        problem(api.get("/healthz", headers=own | {"Origin": "https://other.example"}), 403)


def test_no_token_is_in_the_log_or_the_data_folder(tmp_path, token_command):
    token = token_command("create", "ann")
    with server_process(tmp_path) as api, Api(api.url, token) as ann:
        ann.certificate(ann.submit(DECAY))
        problem(api.get(f"/v1/jobs?token={token}"), 401)
        problem(api.get(f"/{token}"), 404)
        with socket.create_connection(("127.0.0.1", api.base_url.port)) as raw:
            raw.sendall(f"GET / HTTP/1.1\r\nAuthorization : Bearer {token}\r\n\r\n".encode())
            assert b"400" in raw.recv(100)
        metrics = ann.get("/metrics").text
        api.process.terminate()
        log = "".join(api.process.communicate(timeout=60))
    assert "Invalid HTTP request" in log
    files = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(
        token[-64:].encode() in data for data in [log.encode(), metrics.encode(), *files]
    )
