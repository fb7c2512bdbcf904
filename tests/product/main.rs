//! Tests of the product as its users meet it: the library, the command and the server.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod admin;
mod affected;
mod authzen;
mod baselines;
mod cases;
mod cli;
mod corpus;
mod diff;
mod directory;
mod doubts;
mod exports;
mod gateway;
mod generate;
mod large;
mod layers;
mod lint;
mod plain;
mod process;
mod proofs;
mod properties;
mod public_api;
mod reference;
mod reload;
mod replacement;
mod replay;
mod report;
mod semantics;
mod server;
mod shadow;
mod stores;
mod support;
mod tables;
mod terraform;
mod verify;
mod worlds;
