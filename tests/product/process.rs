//! The server among slips of its surroundings: mounts, logs, tokens and limits.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use crate::support::*;

#[test]
fn an_emptied_directory_or_a_null_file_leaves_the_last_good_state() {
    let folder = Folder::new();
    folder.put("policies/a.json", &block("a", in_group("blocked")));
    folder.put("policies/b.json", &block("b", for_app("other")));
    let users = folder.put(
        "directory/users.json",
        &json!([{"id": "u", "groups": ["blocked"]}]),
    );
    let args = [
        &folder.path("policies"),
        "--directory",
        &folder.path("directory"),
        "--settle",
        "0.05",
    ];
    let server = Server::start(&args);
    fs::remove_file(&users).unwrap();
    server.logs("--allow empty-directory");
    run(&[&["serve"], &args[..], &ANY_PORTS].concat()).expect(2, &["--allow empty-directory"]);
    folder.put("directory/users.json", &json!({"value": null}));
    folder.write("policies/a.json", "null");
    server.logs("holds only `null`");
    assert_eq!(server.outcome(&request(json!({}))), "block");
    run(&["check", &folder.path("policies")]).expect(1, &["a.json"]);
}

#[test]
fn files_that_arrive_slowly_are_read_together() {
    let folder = Folder::new();
    let write = |number: usize, app: &str| {
        folder.put(
            &format!("{number}.json"),
            &block(&number.to_string(), for_app(app)),
        )
    };
    let files = Vec::from_iter((0..4).map(|number| write(number, "old")));
    let server = Server::start(&[folder.root(), "--settle", "3"]);
    files.iter().for_each(|file| fs::remove_file(file).unwrap());
    for number in 0..4 {
        write(number, "a");
        std::thread::sleep(Duration::from_millis(300));
        assert_eq!(server.status().policies, 4);
    }
    eventually("the new set is live", || {
        server.outcome(&request(json!({}))) == "block"
    });
    // The log is written by a thread of its own, so it may trail the swap.
    let loads = || server.log().matches("policy set loaded").count();
    eventually("the load is logged", || loads() > 1);
    assert_eq!(loads(), 2);
}

#[test]
fn the_admin_token_rotates_and_a_short_one_is_pointed_out() {
    let folder = Folder::of(&block("p", json!({})));
    let server = Server::with_admin(&folder, &[folder.root()]);
    let status = |token: &str| {
        try_http(
            "GET",
            &server.url("admin", POLICIES),
            &[("authorization", &format!("Bearer {token}"))],
            "",
        )
        .unwrap()
        .status
    };
    folder.write(".token", "x\n");
    server.signal(Signal::HUP);
    server.logs("at least 20 random characters");
    eventually("the new token counts", || status("x") == 200);
    folder.write(".token", "");
    server.logs("was not reloaded");
    assert_eq!(
        [status("x"), status(ADMIN_TOKEN), status("")],
        [200, 401, 401]
    );
}

#[test]
fn a_stalled_log_reader_stalls_nothing() {
    let folder = Folder::of(&block("p", json!({})));
    let admin = [
        "--admin",
        "127.0.0.1:0",
        "--admin-token-file",
        &folder.write(".token", ADMIN_TOKEN),
        "--log-format",
        "json",
    ];
    let mut child = command()
        .args(["serve", folder.root()])
        .args(ANY_PORTS)
        .args(admin)
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap())
        .lines()
        .map(|line| line.unwrap().parse::<serde_json::Value>().unwrap());
    let started = Vec::from_iter(
        lines
            .by_ref()
            .take_while(|line| line["message"] != "started"),
    );
    let url = |name: &str, path: &str| {
        format!(
            "http://{}{path}",
            text(
                &started
                    .iter()
                    .find(|line| line["listener"] == name)
                    .unwrap()["address"]
            )
        )
    };
    let agent = ureq::Agent::config_builder()
        .http_status_as_error(false)
        .proxy(None)
        .timeout_global(Some(Duration::from_secs(30)))
        .build()
        .new_agent();
    let refused = (0..9000)
        .take_while(|_| {
            agent
                .delete(url("admin", POLICIES))
                .call()
                .is_ok_and(|mut reply| reply.body_mut().read_to_string().is_ok())
        })
        .count();
    let metrics = agent
        .get(url("ops", "/metrics"))
        .call()
        .map(|mut reply| reply.body_mut().read_to_string().unwrap());
    child.kill().unwrap();
    child.wait().unwrap();
    let dropped = metrics.unwrap().lines().find_map(|line| {
        line.strip_prefix("condgate_log_dropped_total ")?
            .parse::<u32>()
            .ok()
    });
    assert!(
        refused == 9000 && dropped > Some(0),
        "{refused} answered, {dropped:?} dropped"
    );
}

#[test]
fn idle_connections_cannot_use_up_the_open_files() {
    let folder = Folder::of(&block("p", json!({})));
    for (limit, is_lowered) in [("-Sn", false), ("-n", true)] {
        let script = format!("ulimit {limit} 200; exec \"$0\" \"$@\"");
        let server = Server::spawn(
            Command::new("sh")
                .args([
                    "-c",
                    &script,
                    env!("CARGO_BIN_EXE_condgate"),
                    "serve",
                    folder.root(),
                    "--max-connections=260",
                ])
                .args(ANY_PORTS),
        );
        let _idle =
            Vec::from_iter((0..250).map(|_| TcpStream::connect(server.address("http")).unwrap()));
        assert_eq!(server.get("ops", "/healthz").status, 200);
        assert_eq!(
            (
                server.log().contains("is lowered"),
                server.log().contains("cannot accept")
            ),
            (is_lowered, false)
        );
    }
}

#[test]
fn half_a_line_in_the_decision_log_costs_no_other() {
    let folder = Folder::of(&block("p", json!({})));
    let log = folder.write("decisions.log", "{\"time\": \"20");
    let server = Server::start(&[folder.root(), "--decision-log", &log]);
    server.outcome(&request(json!({})));
    eventually("it is logged", || {
        fs::read_to_string(&log).unwrap().contains("outcome")
    });
    assert_eq!(
        run(&["replay", "--format", "json", folder.root(), &log]).json()["replayed"],
        1
    );
}

#[test]
fn yaml_aliases_cannot_blow_a_file_up() {
    let folder = Folder::of(&block("p", json!({})));
    let cases = |length: usize| {
        let case = |name: &str| {
            format!(
                "  - {{name: {name}, request: {{user: {{id: u}}, app: {{id: a}}}}, expect: {{decision: block}}}}\n"
            )
        };
        format!(
            "cases:\n{}{}",
            case(&format!("&long {}", "x".repeat(length))),
            case("*long").repeat(50)
        )
    };
    let test = |length| {
        run(&[
            "test",
            "--policies",
            &folder.path("policies.json"),
            &folder.write("t.yaml", cases(length)),
        ])
    };
    test(100).expect(0, &["51 passed"]);
    test(600_000).expect(2, &["t.yaml"]);
}

#[test]
fn an_old_connection_is_asked_to_reconnect() {
    let folder = Folder::of(&block("p", json!({})));
    let server = Server::start(&[folder.root(), "--max-connection-age", "0.3"]);
    let agent = ureq::Agent::config_builder()
        .proxy(None)
        .build()
        .new_agent();
    eventually("HTTP/1 is told to close", || {
        let mut reply = agent.get(server.url("ops", "/healthz")).call().unwrap();
        reply.body_mut().read_to_string().is_ok()
            && reply
                .headers()
                .get("connection")
                .is_some_and(|value| value == "close")
    });
    RUNTIME.block_on(async {
        let stream = tokio::net::TcpStream::connect(server.address("grpc"))
            .await
            .unwrap();
        let executor = hyper_util::rt::TokioExecutor::new();
        let (mut sender, connection) =
            hyper::client::conn::http2::handshake(executor, hyper_util::rt::TokioIo::new(stream))
                .await
                .unwrap();
        let closed = tokio::spawn(connection);
        let busy = async {
            while !closed.is_finished() {
                let _ = sender
                    .send_request(
                        http::Request::post(server.url("grpc", "/x"))
                            .body(String::new())
                            .unwrap(),
                    )
                    .await;
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(30), busy)
            .await
            .unwrap();
    });
}

#[test]
fn a_client_that_never_answers_the_goodbye_does_not_hold_up_the_exit() {
    use std::io::{Read, Write};
    let folder = Folder::of(&block("p", json!({})));
    let patient = ["--request-timeout", "3600", "--drain-timeout", "3600"];
    let mut server = Server::start(&[&[folder.root()], &patient[..]].concat());
    let mut frozen = std::net::TcpStream::connect(server.address("grpc")).unwrap();
    // The preface, empty settings, and one whole request: POST, http, `/`.
    frozen
        .write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0")
        .unwrap();
    frozen
        .write_all(b"\0\0\x03\x01\x05\0\0\0\x01\x83\x86\x84")
        .unwrap();
    frozen.read_exact(&mut [0; 9]).unwrap();
    server.signal(rustix::process::Signal::TERM);
    eventually("the server exits", || {
        server.child.try_wait().unwrap().is_some()
    });
    assert!(server.child.wait().unwrap().success());
}

#[test]
fn decisions_are_counted_for_a_bounded_number_of_apps() {
    let folder = Folder::of(&block("p", for_app("wiki")));
    let server = Server::start(&[folder.root()]);
    let many = (0..250).map(|number| format!("app\"{number}"));
    for app in ["wiki".to_owned(), "wiki".to_owned()]
        .into_iter()
        .chain(many)
    {
        server.outcome(&request(json!({"app": {"id": app}})));
    }
    let page = server.get("ops", "/metrics").body;
    assert!(
        page.contains("condgate_app_decisions_total{app=\"wiki\",outcome=\"block\"} 2\n"),
        "{page}"
    );
    assert!(page.contains("condgate_app_decisions_total{app=\"(other)\",outcome=\"grant\"} 51\n"));
    assert_eq!(
        page.matches("\ncondgate_app_decisions_total{").count(),
        3 * 201
    );
}
