//! Writes, swaps and time in a seeded order, on a clock that stands still unless the test moves it.

#![allow(clippy::unwrap_used)]

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;
use futures_util::{FutureExt, StreamExt};
use serde_json::{Value, json};

use super::Streams;
use crate::admission::Admission;
use crate::api::watch_request::Question;
use crate::api::{self, EvaluateRequest, WatchRequest};
use crate::directory::Directory;
use crate::ingest::{self, Export};
use crate::server::authorizer::TokenDoor;
use crate::server::call::Call;
use crate::server::door::Door;
use crate::server::doors::watch::{Answers, watch};
use crate::server::telemetry::Metrics;
use crate::server::transport::limits::Pool;
use crate::server::{Decider, clock};
use crate::state::reload::Reloads;
use crate::state::{Live, StoreUse};

/// A Saturday, on the night before Europe's clocks go forward.
const START: i64 = 1_774_728_000;

struct World {
    door: TokenDoor,
    directory: Arc<Directory>,
    random: Rng,
    open: Vec<(EvaluateRequest, Answers)>,
}

fn set_clock(second: i64) {
    clock::STOPPED_AT.set(Some(
        UNIX_EPOCH + Duration::from_secs(second.unsigned_abs()),
    ));
}

fn time(second: i64) -> String {
    crate::model::instant(second).to_string()
}

fn call(door: Door) -> Call {
    Call::new(door, &http::HeaderMap::new(), &http::Extensions::new())
}

impl World {
    fn new(seed: u64) -> Self {
        set_clock(START);
        let live = Arc::new(Live::new(
            Reloads::new(Duration::ZERO),
            Admission::for_questions(false),
            StoreUse::None,
        ));
        let dropped = tracing_appender::non_blocking(std::io::sink())
            .0
            .error_counter();
        let metrics = Arc::new(Metrics::new(&live, dropped));
        let decider = Arc::new(Decider::new(
            live,
            None,
            metrics,
            None,
            false,
            None,
            Streams::new(1000),
        ));
        let mut world = Self {
            door: TokenDoor {
                decider,
                authorizer: None,
            },
            directory: Arc::default(),
            random: Rng::with_seed(seed),
            open: Vec::new(),
        };
        world.swap_policies();
        world
    }

    fn pick(&mut self, prefix: &str) -> String {
        format!("{prefix}{}", self.random.u8(..4))
    }

    fn swap_policies(&mut self) {
        let hour = self.random.u8(..23);
        let window = json!({"daysOfWeek": ["saturday", "sunday", "monday"], "timeZone": "Europe/Berlin", "startTime": format!("{hour:02}:30:00"), "endTime": format!("{:02}:30:00", hour + 1)});
        let hourly = json!({"signInFrequency": {"isEnabled": true, "type": "hours", "value": self.random.u8(1..4)}});
        let policies = [
            json!({"grantControls": {"builtInControls": ["block"]}}),
            json!({"grantControls": {"builtInControls": ["compliantDevice"]}}),
            json!({"sessionControls": hourly}),
            json!({"grantControls": {"builtInControls": ["block"]}, "conditions": {"times": {"includeDays": window}}}),
        ];
        let mut written = Vec::new();
        for (number, mut policy) in policies.into_iter().enumerate() {
            policy["displayName"] = json!(format!("p{number}"));
            policy["state"] = json!("enabled");
            policy["conditions"]["users"] = json!({"includeGroups": [self.pick("g")]});
            policy["conditions"]["applications"] = json!({"includeApplications": ["All"]});
            written.push(policy);
        }
        let mut export = Export::default();
        export.read_bytes("policies", Value::from(written).to_string().as_bytes());
        self.door
            .decider
            .live
            .publish_files(Some(export), Some(Arc::clone(&self.directory)))
            .unwrap();
        assert_eq!(
            self.door
                .decider
                .live
                .served()
                .set
                .as_ref()
                .unwrap()
                .windows
                .len(),
            1
        );
    }

    /// In place, as an admin's write is.
    fn write(&mut self) {
        if self.random.bool() {
            let user = json!({"id": self.pick("u"), "groups": [self.pick("g")], "accountEnabled": self.random.u8(..6) > 0});
            let user = ingest::directory::user(user.to_string().as_bytes())
                .whole()
                .unwrap();
            self.directory
                .set_user(&user.id.clone(), Some(Arc::new(user)));
        } else {
            let expiry = time(clock::second() + self.random.i64(-600..9000));
            let device = json!({"deviceId": self.pick("d"), "isCompliant": true, "complianceExpirationDateTime": expiry});
            let device = ingest::directory::device(device.to_string().as_bytes())
                .whole()
                .unwrap();
            self.directory
                .set_device(device.device_id(), Some(device.clone()));
        }
        self.door.decider.live.reloads.published();
    }

    fn open_stream(&mut self) {
        let request = json!({"user": {"id": self.pick("u")}, "app": {"id": "a"}, "device": {"deviceId": self.pick("d")}, "satisfied": {"authTime": time(clock::second())}});
        let request: EvaluateRequest = api::from_value(request).unwrap();
        let question = WatchRequest {
            question: Some(Question::Evaluate(request.clone())),
            resumes: false,
        };
        let answers = watch(
            &self.door,
            call(Door::Watch),
            question,
            Pool::new(1).take(1),
        )
        .now_or_never();
        self.open.push((request, answers.unwrap().unwrap()));
    }

    fn sweep(&self, has_changed: bool) {
        let decider = &self.door.decider;
        decider
            .streams
            .sweep(&decider.live, clock::second(), has_changed);
    }

    /// Takes each stream's answers, and gives the number of streams that have ended.
    fn compare_with_fresh_decisions(&mut self, step: &str) -> usize {
        let before = self.open.len();
        self.open.retain_mut(|(request, answers)| {
            let mut is_open = true;
            while let Some(Some(answer)) = answers.next().now_or_never() {
                is_open = answer.unwrap().allowed;
                if !is_open {
                    break;
                }
            }
            let fresh = self
                .door
                .decider
                .evaluate(&call(Door::Grpc), request)
                .unwrap();
            assert_eq!(
                is_open,
                fresh.decision() == api::Decision::Grant,
                "{step}: {request:?}"
            );
            is_open
        });
        before - self.open.len()
    }

    fn change_something(&mut self) {
        if self.random.u8(..4) == 0 {
            self.swap_policies()
        } else {
            self.write()
        }
    }
}

#[test]
fn the_open_streams_are_those_that_a_fresh_decision_allows() {
    let mut endings = [0; 3];
    for seed in 0..40 {
        let mut world = World::new(seed);
        for step in 0..150 {
            let name = format!("seed {seed}, step {step}");
            world.open_stream();
            world.compare_with_fresh_decisions(&name);
            let kind = world.random.usize(..3);
            match kind {
                0 => world.change_something(),
                1 => set_clock(clock::second() + world.random.i64(1..2400)),
                // The grounds change right after a stream has begun.
                _ => {
                    world.open_stream();
                    let (request, mut answers) = world.open.pop().unwrap();
                    if answers
                        .next()
                        .now_or_never()
                        .unwrap()
                        .unwrap()
                        .unwrap()
                        .allowed
                    {
                        world.open.push((request, answers));
                    }
                    world.change_something();
                }
            }
            world.sweep(kind != 1);
            endings[kind] += world.compare_with_fresh_decisions(&name);
        }
    }
    assert!(endings.iter().all(|count| *count > 100), "{endings:?}");
}

/// The change and its sweep both come after the stream's decision has read the directory, and before it has ended.
#[test]
fn a_change_during_the_first_decision_is_not_missed() {
    struct Racing(TokenDoor);

    impl super::Watched for Racing {
        type Answer = ();

        async fn ask(&self, _: Call) -> Result<super::Finding<()>, tonic::Status> {
            let decider = &self.0.decider;
            decider.streams.sweep(&decider.live, clock::second(), true);
            Ok(super::Finding {
                answer: (),
                terms: Ok(Vec::new()),
                grounds: None,
                recheck_time: None,
            })
        }
    }

    let world = World::new(0);
    let mut watch = super::Watch::open(
        &world.door.decider,
        Racing(world.door.clone()),
        call(Door::Watch),
        Pool::new(1).take(1),
    )
    .unwrap();
    watch.answer(false).now_or_never().unwrap().unwrap();
    assert!(watch.woken().now_or_never().is_some());
    assert!(watch.woken().now_or_never().is_none());
}
