//! A tonic service behind Condgate: `cargo run --example tonic_service -- 127.0.0.1:3001 127.0.0.1:50051`
//!
//! gRPC's health service stands in for yours. A handler finds the `Identity` in `request.extensions()`.

use condgate::client::Guard;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, listen, condgate] = &Vec::from_iter(std::env::args())[..] else {
        return Err("give the address to listen on, and Condgate's".into());
    };
    let (_reporter, service) = tonic_health::server::health_reporter();
    let mut server = tonic::transport::Server::builder().layer(Guard::new(condgate, "wiki")?);
    Ok(server.add_service(service).serve(listen.parse()?).await?)
}
