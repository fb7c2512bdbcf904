//! Decides sign-ins inside a Rust program, with no server:
//!
//! ```sh
//! cargo run --no-default-features --example embed -- examples/starter/policies
//! ```

use std::error::Error;
use std::time::SystemTime;

use condgate::api::{EvaluateRequest, EvaluateResponse};
use condgate::{Loader, Outcome, SignIn};

fn main() -> Result<(), Box<dyn Error>> {
    // A set is immutable, `Send` and `Sync`: load it once, and share it between threads.
    let policies = Loader::default().load_paths(std::env::args_os().skip(1))?;

    let mut request = EvaluateRequest::default();
    request.user.get_or_insert_default().id = "ada".to_owned();
    request.app.get_or_insert_default().id = "wiki".to_owned();

    let decision = policies.evaluate(&SignIn::new(&request, SystemTime::now())?);
    match decision.outcome() {
        Outcome::Grant => println!("let ada in"),
        Outcome::Block => println!("refuse ada"),
        Outcome::Challenge => {
            for requirement in EvaluateResponse::from(&decision)
                .requirements
                .iter()
                .filter(|own| !own.met)
            {
                println!("ask ada for {}", requirement.any_of.join(" or "));
            }
        }
    }
    Ok(())
}
