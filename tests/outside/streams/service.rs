//! Serves a WebSocket, server-sent events and a gRPC stream behind the guard. Each sends data all the time.
#![allow(clippy::unwrap_used)]

use std::convert::Infallible;
use std::time::Duration;

use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::routing::{any, get, post};
use axum::{Router, body::Body};
use condgate::client::Guard;
use futures_util::{Stream, stream};

const PAUSE: Duration = Duration::from_millis(20);

fn ticks(tick: &'static [u8]) -> impl Stream<Item = Result<&'static [u8], Infallible>> {
    stream::unfold((), move |()| async move {
        tokio::time::sleep(PAUSE).await;
        Some((Ok(tick), ()))
    })
}

async fn talk(mut socket: WebSocket) {
    while socket.send(Message::text("tick".repeat(50))).await.is_ok() {
        tokio::time::sleep(PAUSE).await;
    }
}

#[tokio::main]
async fn main() {
    let arguments = Vec::from_iter(std::env::args());
    let guard = Guard::new(&arguments[3], "wiki")
        .unwrap()
        .with_grace(Duration::from_secs(3));
    let guard = guard.with_key("the-key").unwrap().with_trusted_hops(1);
    let web = Router::new()
        .route(
            "/socket",
            any(async |upgrade: WebSocketUpgrade| upgrade.on_upgrade(talk)),
        )
        .route(
            "/events",
            get(async || Body::from_stream(ticks(b"data: tick\n\n"))),
        )
        .layer(guard.clone());
    let listener = tokio::net::TcpListener::bind(&arguments[1]).await.unwrap();
    tokio::spawn(axum::serve(listener, web).into_future());

    let messages = async || {
        (
            [("content-type", "application/grpc")],
            Body::from_stream(ticks(b"\0\0\0\0\x04tick")),
        )
    };
    let routes =
        tonic::service::Routes::from(Router::new().route("/test.Streams/Ticks", post(messages)));
    let mut server = tonic::transport::Server::builder().layer(guard);
    server
        .add_routes(routes)
        .serve(arguments[2].parse().unwrap())
        .await
        .unwrap();
}
