//! Tests of the product as its users meet it: the library, the command and the server.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod cases;
mod cli;
mod corpus;
mod diff;
mod exports;
mod generate;
mod layers;
mod lint;
mod plain;
mod proofs;
mod properties;
mod reload;
mod replay;
mod semantics;
mod server;
mod shadow;
mod support;
mod verify;
mod worlds;
