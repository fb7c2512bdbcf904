//! Ends a WebSocket, although its handler owns the socket.
//!
//! The handler is given one end of a pipe in place of the client's connection, and we carry the bytes
//! between the two for as long as access lasts.

use std::convert::Infallible;
use std::io;
use std::sync::Mutex;
use std::time::Duration;

use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};

use super::ending::Ending;
use crate::api::AuthorizeResponse;

const BUFFER_BYTES: usize = 8 << 10;
const POLICY_VIOLATION: u16 = 1008;
const TRY_AGAIN_LATER: u16 = 1013;
/// How long the client gets to take the close frame.
const MAX_WAIT: Duration = Duration::from_secs(1);

/// An upgrade for the handler, and our end of the pipe that it leads to. hyper makes one only for a
/// connection that it serves, so it serves a handshake over the pipe.
pub(super) async fn stand_in() -> io::Result<(OnUpgrade, DuplexStream)> {
    let (mut ours, theirs) = tokio::io::duplex(BUFFER_BYTES);
    let (sender, receiver) = tokio::sync::oneshot::channel();
    let sender = Mutex::new(Some(sender));
    let accept =
        hyper::service::service_fn(move |request: http::Request<hyper::body::Incoming>| {
            if let Some(sender) = sender.lock().ok().and_then(|mut sender| sender.take()) {
                let _ = sender.send(hyper::upgrade::on(request));
            }
            let mut response = http::Response::new(String::new());
            *response.status_mut() = http::StatusCode::SWITCHING_PROTOCOLS;
            std::future::ready(Ok::<_, Infallible>(response))
        });
    tokio::spawn(
        hyper::server::conn::http1::Builder::new()
            .serve_connection(TokioIo::new(theirs), accept)
            .with_upgrades(),
    );

    ours.write_all(b"GET / HTTP/1.1\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n")
        .await?;
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        head.push(ours.read_u8().await?);
    }
    Ok((receiver.await.map_err(io::Error::other)?, ours))
}

pub(super) async fn carry(
    client: OnUpgrade,
    handler: DuplexStream,
    ending: Ending,
    is_websocket: bool,
) {
    let Ok(client) = client.await else {
        return;
    };
    let (mut from_client, mut to_client) = tokio::io::split(TokioIo::new(client));
    let (mut from_handler, mut to_handler) = tokio::io::split(handler);
    let mut frames = FramePosition::default();
    let inbound = async {
        let _ = tokio::io::copy(&mut from_client, &mut to_handler).await;
        let _ = to_handler.shutdown().await;
        std::future::pending::<Infallible>().await
    };
    let denial = tokio::select! {
        biased;
        denial = ending => denial,
        _ = copy_frames(&mut from_handler, &mut to_client, &mut frames) => return,
        never = inbound => match never {},
    };
    drop((from_handler, to_handler));
    // In the middle of a frame, the connection can only be broken off.
    if is_websocket && frames.is_between_frames() {
        let goodbye = async {
            to_client.write_all(&close_frame(&denial)).await?;
            to_client.shutdown().await?;
            // Closing with unread data would reset the connection, and the client could lose the frame.
            tokio::io::copy(&mut from_client, &mut tokio::io::sink()).await
        };
        let _ = tokio::time::timeout(MAX_WAIT, goodbye).await;
    }
}

/// It may be cancelled at any point, and `frames` then says how far the client has got.
async fn copy_frames(
    from: &mut (impl AsyncRead + Unpin),
    to: &mut (impl AsyncWrite + Unpin),
    frames: &mut FramePosition,
) -> io::Result<()> {
    let mut buffer = vec![0; BUFFER_BYTES];
    loop {
        let length = from.read(&mut buffer).await?;
        if length == 0 {
            return to.shutdown().await;
        }
        let mut unsent = &buffer[..length];
        while !unsent.is_empty() {
            let sent = to.write(unsent).await?;
            if sent == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
            frames.advance(&unsent[..sent]);
            unsent = &unsent[sent..];
        }
        to.flush().await?;
    }
}

fn close_frame(denial: &AuthorizeResponse) -> Vec<u8> {
    let code = if denial.http_status == 503 {
        TRY_AGAIN_LATER
    } else {
        POLICY_VIOLATION
    };
    let reason = &denial.reason[..denial.reason.floor_char_boundary(123)];
    [
        &[0x88, 2 + reason.len() as u8],
        &code.to_be_bytes()[..],
        reason.as_bytes(),
    ]
    .concat()
}

/// Follows the frames that a server sends, as RFC 6455 lays them out.
#[derive(Default)]
struct FramePosition {
    header: Vec<u8>,
    payload_left: u64,
}

impl FramePosition {
    fn is_between_frames(&self) -> bool {
        self.header.is_empty() && self.payload_left == 0
    }

    fn advance(&mut self, mut bytes: &[u8]) {
        while let Some(first) = bytes.first() {
            if self.payload_left > 0 {
                let skipped = self.payload_left.min(bytes.len() as u64);
                self.payload_left -= skipped;
                bytes = &bytes[skipped as usize..];
                continue;
            }
            self.header.push(*first);
            bytes = &bytes[1..];
            self.payload_left = match self.header[..] {
                [_, length] if length < 126 => length.into(),
                [_, 126, high, low] => u16::from_be_bytes([high, low]).into(),
                [_, _, a, b, c, d, e, f, g, h] => u64::from_be_bytes([a, b, c, d, e, f, g, h]),
                _ => continue,
            };
            self.header.clear();
        }
    }
}
