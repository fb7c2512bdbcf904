//! No input within the limits takes much time or memory, and one past them is refused by name.

use std::io::Write;
use std::net::TcpStream;

use bytes::{Buf, BufMut};
use prost::DecodeError;
use prost::encoding::{DecodeContext, WireType, encode_varint, skip_field};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::*;

const MESSAGE_BYTES: usize = 4 << 20;
const EVALUATE: &str = "/condgate.v1.DecisionService/Evaluate";
const BATCH: &str = "/condgate.v1.DecisionService/EvaluateBatch";
const CHECK: &str = "/envoy.service.auth.v3.Authorization/Check";

/// A message that is sent as it is, and a reply that is passed over.
#[derive(Debug, Default)]
struct Raw(Vec<u8>);

impl prost::Message for Raw {
    fn encode_raw(&self, buffer: &mut impl BufMut) {
        buffer.put_slice(&self.0);
    }

    fn merge_field(
        &mut self,
        tag: u32,
        kind: WireType,
        buffer: &mut impl Buf,
        context: DecodeContext,
    ) -> Result<(), DecodeError> {
        skip_field(kind, tag, buffer, context)
    }

    fn encoded_len(&self) -> usize {
        self.0.len()
    }

    fn clear(&mut self) {}
}

/// `content` inside fields with these numbers, the outermost first.
fn nested(numbers: &[u64], content: &[u8]) -> Vec<u8> {
    let mut message = content.to_vec();
    for number in numbers.iter().rev() {
        let mut outer = Vec::new();
        encode_varint(number << 3 | 2, &mut outer);
        encode_varint(message.len() as u64, &mut outer);
        outer.extend(message);
        message = outer;
    }
    message
}

fn filled_with(item: &[u8]) -> Vec<u8> {
    item.repeat((MESSAGE_BYTES - 200) / item.len())
}

/// The key `k` of a `Struct`, with a list of as many of these values as fit.
fn struct_of(value: &[u8]) -> Vec<u8> {
    let list = nested(&[2, 6], &filled_with(&nested(&[1], value)));
    nested(&[1], &[nested(&[1], b"k"), list].concat())
}

#[test]
fn the_largest_message_of_each_shape_leaves_a_small_server_alive() {
    let folder = Folder::of(&block("b", in_group("g")));
    let issuer =
        json!({"issuer": "https://issuer.example", "audiences": "api", "jwksFile": "keys.json"});
    folder.put(
        "keys.json",
        &json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "x": "A".repeat(43)}]}),
    );
    let gateway = folder.put(
        "gateway.json",
        &json!({"issuers": [issuer], "envoyClaims": "k"}),
    );
    let server = Server::under_limit(
        "-d 262144",
        &[&folder.path("policies.json"), "--gateway", &gateway],
    );

    let tiny_struct = nested(&[5, 1], &nested(&[1], b"k"));
    let mut refusals = 0;
    // Every field of a request, and of the messages in it, gets each shape.
    let shapes = [struct_of(&tiny_struct), struct_of(b"")];
    let mut messages = Vec::new();
    for outer in 1..=6 {
        for inner in 1..=10 {
            messages.push((
                EVALUATE,
                nested(&[outer], &filled_with(&nested(&[inner], b""))),
            ));
            for shape in &shapes {
                messages.push((EVALUATE, nested(&[outer, inner], shape)));
            }
            for (path, message) in messages.drain(..) {
                if let Err(status) = server.call::<Raw, Raw>(path, Raw(message)) {
                    refusals += usize::from(status.message().contains("limit"));
                }
            }
        }
    }
    assert!(refusals >= 3, "{refusals}");
    let refused = server
        .call::<Raw, Raw>(BATCH, Raw(filled_with(&nested(&[1], b""))))
        .unwrap_err();
    assert!(refused.message().contains("limit"), "{refused}");
    for shape in &shapes {
        let metadata = [
            nested(&[1], b"envoy.filters.http.jwt_authn"),
            nested(&[2], shape),
        ]
        .concat();
        server
            .call::<Raw, Raw>(CHECK, Raw(nested(&[1, 11, 1], &metadata)))
            .unwrap();
    }
    let headers = filled_with(&nested(&[1], b""));
    server
        .call::<Raw, Raw>(CHECK, Raw(nested(&[1, 4, 2, 13], &headers)))
        .unwrap();

    for item in ["0,", "[],", "{},", "\"\",", "{\"\":0},"] {
        let items = item.repeat((MESSAGE_BYTES - 200) / item.len());
        for (path, open, close) in [
            ("/v1/evaluate", r#"{"user":{"id":"u","groups":["#, "0]}}"),
            (
                "/v1/evaluate",
                r#"{"app":{"id":"a","customSecurityAttributes":{"k":["#,
                "0]}}}",
            ),
            ("/access/v1/evaluation", r#"{"context":{"k":["#, "0]}}"),
            ("/access/v1/evaluations", r#"{"evaluations":["#, "0]}"),
        ] {
            let json = [("content-type", "application/json")];
            let reply = try_http(
                "POST",
                &server.url("http", path),
                &json,
                &format!("{open}{items}{close}"),
            )
            .unwrap();
            assert!(
                (400..500).contains(&reply.status),
                "{path} of {item}: {}",
                reply.status
            );
        }
    }
    assert_eq!(server.outcome(&request(json!({}))), "grant");
}

#[test]
fn costly_batches_hold_up_neither_the_probes_nor_the_end() {
    let costly = |number: usize| {
        let tests =
            (0..5).map(|test| format!("device.displayName -contains \"aaaaaaab{number}x{test}\""));
        block(
            &format!("p{number}"),
            filter("include", &Vec::from_iter(tests).join(" -or ")),
        )
    };
    let folder = Folder::of(&Value::from_iter((0..195).map(costly)));
    let mut server = Server::start(&[folder.root()]);
    let body = json!({
        "subject": {"type": "user", "id": "u"}, "resource": {"type": "app", "id": "a"}, "action": {"name": "read"},
        "context": {"device": {"displayName": "Á".repeat(2048)}}, "evaluations": vec![json!({}); 1000],
    }).to_string();
    let mut callers = Vec::new();
    for _ in 0..16 {
        let mut caller = TcpStream::connect(server.address("http")).unwrap();
        let head = format!(
            "POST /access/v1/evaluations HTTP/1.1\r\nhost: h\r\ncontent-type: application/json\r\ncontent-length: {}",
            body.len()
        );
        write!(caller, "{head}\r\n\r\n{body}").unwrap();
        callers.push(caller);
    }
    let decided = || -> f64 {
        let metrics = server.get("ops", "/metrics").body;
        let counts = metrics
            .lines()
            .filter(|line| line.starts_with("condgate_decisions_total"));
        counts
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    };
    eventually("the batches are under way", || decided() > 0.0);
    assert_eq!(server.get("ops", "/healthz").status, 200);
    drop(callers);
    let mut last = 0.0;
    eventually("the work stops", || {
        std::thread::sleep(std::time::Duration::from_millis(500));
        let now = decided();
        std::mem::replace(&mut last, now) == now
    });
    assert!(last < 16_000.0, "every batch was finished for nobody");
    server.signal(Signal::TERM);
    eventually("the server ends", || {
        server.child.try_wait().unwrap().is_some()
    });
}

#[test]
fn headers_count_against_the_budget() {
    let folder = Folder::of(&block("b", in_group("g")));
    let server = Server::start(&[folder.root()]);
    let head = format!(
        "POST /v1/evaluate HTTP/1.1\r\nhost: h\r\nx-padding: {}\r\ncontent-length: 9\r\n\r\n",
        "p".repeat(100_000)
    );
    let mut callers = Vec::new();
    for _ in 0..900 {
        let mut caller = TcpStream::connect(server.address("http")).unwrap();
        caller.write_all(head.as_bytes()).unwrap();
        callers.push(caller);
    }
    eventually("some are shed", || {
        server.get("ops", "/metrics").body.contains("\"headers\"")
    });
    assert_eq!(server.outcome(&request(json!({}))), "grant");
}

#[test]
fn a_file_past_a_limit_is_refused_by_name() {
    let folder = Folder::of(&block("b", in_group("g")));
    let policies = folder.path("policies.json");
    let zeros = folder.write(
        "zeros.json",
        format!("{{\"a\": [{}0]}}", "[0,0,0,0,0,0,0,0,0],".repeat(400_000)),
    );
    let commas = folder.write(
        "commas.csv",
        format!("id,deviceId\n{}\n", ",".repeat(3 << 20)),
    );
    let large = folder.write("large.yaml", "#".repeat(17 << 20));
    let wide = folder.write(
        "wide.yaml",
        format!("invariants: [{}]", "a, ".repeat(300_000)),
    );
    let twice = folder.write("twice.yaml", "invariants: []\ninvariants: []\n");
    for (args, phrase) in [
        (vec!["check", &zeros], "too many small values"),
        (
            vec!["replay", "--policies", &policies, &zeros],
            "too many small values",
        ),
        (
            vec!["eval", &policies, "--user", "u", "--directory", &commas],
            "over the limit of 2 MiB",
        ),
        (
            vec!["serve", &policies, "--gateway", &large],
            "over the limit of 16 MiB",
        ),
        (vec!["verify", &policies, &wide], "split the file"),
        (
            vec!["verify", &policies, &twice],
            "is given twice; remove one",
        ),
    ] {
        let run = run(&args);
        let said = format!("{}{}", run.out, run.err)
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ");
        assert!(
            run.code != 0 && said.contains(phrase),
            "{args:?}: {}",
            &said[..said.floor_char_boundary(600)]
        );
    }
}
