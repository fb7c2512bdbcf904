//! An axum service behind Condgate: `cargo run --example axum_service -- 127.0.0.1:3000 127.0.0.1:50051`

use std::net::SocketAddr;

use axum::{Extension, Router};
use condgate::api::Identity;
use condgate::client::Guard;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, listen, condgate] = &Vec::from_iter(std::env::args())[..] else {
        return Err("give the address to listen on, and Condgate's".into());
    };
    let hello = async |Extension(who): Extension<Identity>| format!("hello {}\n", who.user_id);
    let app = Router::new()
        .fallback(hello)
        .layer(Guard::new(condgate, "wiki")?);
    let service = app.into_make_service_with_connect_info::<SocketAddr>();
    Ok(axum::serve(tokio::net::TcpListener::bind(listen).await?, service).await?)
}
