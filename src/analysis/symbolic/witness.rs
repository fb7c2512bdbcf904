//! Searches for a sign-in, and has the engine confirm it.

use std::time::SystemTime;

use serde_json::Value;

use super::circuit::Assignment;
use super::request::DraftRequest;
use super::space::Atom;
use super::strings::Slot;
use super::{Field, Lit, NoProof, SetModel, Space, constant};
use crate::api::{self, EvaluateRequest, EvaluateResponse};
use crate::engine::Outcome;
use crate::filter::Attribute;
use crate::model::{Condition, Fact, Flags, SignIn, State, Vocabulary};

/// A request from which no fact can be dropped, and which the engine decides as the model does.
pub(crate) struct Witness {
    pub request: EvaluateRequest,
    pub values: Assignment,
    pub(super) facts: Vec<Lit>,
    /// No sign-in meets the goal however the doubts resolve, and this one turns on that doubt.
    pub in_doubt: Option<NoProof>,
}

struct Solution {
    facts: Vec<Lit>,
    values: Assignment,
    draft: DraftRequest,
}

impl Space {
    fn solve(&mut self, goals: &[Lit]) -> Result<Option<Solution>, NoProof> {
        while let Some(facts) = self.circuit.solve(goals)? {
            let values = self.circuit.simulate(&[&facts])?;
            let drafted = self.draft(&facts, &values);
            self.circuit.spend(self.addresses.steps.take())?;
            match drafted {
                Ok(draft) => {
                    return Ok(Some(Solution {
                        facts,
                        values,
                        draft,
                    }));
                }
                Err(clause) => self.circuit.require(clause),
            }
        }
        Ok(None)
    }

    /// Whether the goals can hold together, under any resolution of the doubts.
    pub(crate) fn is_possible(&mut self, goals: &[Lit]) -> Result<bool, NoProof> {
        Ok(self.solve(goals)?.is_some())
    }

    /// Every literal's value in some sign-in that meets the goals.
    pub(super) fn values_for(&mut self, goals: &[Lit]) -> Result<Option<Assignment>, NoProof> {
        Ok(self.solve(goals)?.map(|solution| solution.values))
    }

    /// The inputs that hold in some sign-in that meets the goals.
    pub(super) fn facts_for(&mut self, goals: &[Lit]) -> Result<Option<Vec<Lit>>, NoProof> {
        Ok(self.solve(goals)?.map(|solution| solution.facts))
    }

    /// Every doubt is resolved as the engine reads it.
    pub(crate) fn as_read(&mut self) -> Lit {
        self.circuit
            .all(self.doubts.values().map(|resolved| !*resolved))
    }

    /// After a search that found nothing: whether it needed this goal to show that.
    pub(crate) fn was_in_the_way(&self, goal: Lit) -> bool {
        self.circuit.was_in_the_way(goal)
    }

    /// A sign-in for which the goal holds, or `None` as a proof that there is none. The request
    /// states the `kept` facts even where they change no decision.
    pub(crate) fn find(
        &mut self,
        goal: Lit,
        models: &[&SetModel<'_>],
        kept: Flags<Fact>,
    ) -> Result<Option<Witness>, NoProof> {
        let Some(first) = self.solve(&[goal])? else {
            return Ok(None);
        };
        let as_read = self.as_read();
        let Some(mut solution) = self.ordinary(vec![goal, as_read])? else {
            return Err(self.doubt_among(&first.facts));
        };
        // A sign-in that some resolution undoes proves nothing, so the goal must hold under that one too.
        let (mut robust, mut in_doubt) = (goal, None);
        while let Some(resolution) = self.undoing(goal, &solution.facts)? {
            let under_it = self.circuit.given(goal, &resolution)?;
            robust = self.all([robust, under_it]);
            match self.ordinary(vec![robust, as_read])? {
                Some(better) => solution = better,
                None => {
                    in_doubt = Some(self.doubt_among(&resolution));
                    break;
                }
            }
        }
        let Solution { facts, draft, .. } = solution;
        let values = self.circuit.simulate(&[&facts])?;
        let request =
            shrink(draft, models, kept).map_err(|error| NoProof::Unconfirmed(error.to_string()))?;
        if !models.iter().all(|model| model.agrees(&request, &values)) {
            return Err(NoProof::Unconfirmed(serde_json::json!(request).to_string()));
        }
        Ok(Some(Witness {
            request,
            values,
            facts,
            in_doubt,
        }))
    }

    /// The most ordinary sign-in that meets the goals.
    fn ordinary(&mut self, mut goals: Vec<Lit>) -> Result<Option<Solution>, NoProof> {
        // The most important first. Who signs in and to what comes before what they have done, so that
        // a gap that is open to everyone is not told of one role or one app.
        let wishes = [
            self.is_complete(),
            !self.flag(Field::SeveralTargets),
            self.is_person(),
            !self.has_any(Field::Group),
            !self.has_any(Field::UserId),
            !self.has_any(Field::Role),
            !self.has_any(Field::GuestType),
            !self.has_several(Field::Group),
            !self.has_several(Field::Role),
            !self.flag(Field::NoApp),
            !self.has_any(Field::App),
            !self.has_any(Field::ClientApp),
            !self.has_any(Field::Choice(Condition::Flow)),
            !self.has_any(Field::Method),
            self.strings
                .get(&Slot::Device(Attribute::MdmAppId))
                .map_or(constant(true), |mdm| !mdm.present),
        ];
        let Some(mut solution) = self.solve(&goals)? else {
            return Ok(None);
        };
        for wish in wishes {
            goals.push(wish);
            if !solution.values.holds(wish) {
                match self.solve(&goals)? {
                    Some(better) => solution = better,
                    None => drop(goals.pop()),
                }
            }
        }
        Ok(Some(solution))
    }

    /// A value for each doubt under which these facts no longer meet the goal.
    fn undoing(&mut self, goal: Lit, facts: &[Lit]) -> Result<Option<Vec<Lit>>, NoProof> {
        if self.doubts.is_empty() {
            return Ok(None);
        }
        let of_sign_in = self
            .atoms
            .iter()
            .filter(|(_, atom)| !matches!(atom, Atom::Doubt(_)));
        let goals: Vec<Lit> = of_sign_in
            .map(|(input, _)| *input ^ !facts.contains(input))
            .chain([!goal])
            .collect();
        let found = self.circuit.solve(&goals)?;
        Ok(found.map(|facts| {
            self.doubts
                .values()
                .map(|resolved| *resolved ^ !facts.contains(resolved))
                .collect()
        }))
    }

    /// The most telling of the doubts that are resolved in `literals`.
    fn doubt_among(&self, literals: &[Lit]) -> NoProof {
        let words = |literal| {
            if let Some(Atom::Doubt(words)) = self.atoms.get(literal) {
                Some(words)
            } else {
                None
            }
        };
        NoProof::InDoubt(
            literals
                .iter()
                .filter_map(words)
                .max_by_key(|words| words.len())
                .cloned()
                .unwrap_or_default(),
        )
    }
}

/// Drops each filler that changes no set's response.
fn shrink(
    DraftRequest {
        mut request,
        fillers,
    }: DraftRequest,
    models: &[&SetModel<'_>],
    kept: Flags<Fact>,
) -> Result<EvaluateRequest, api::RequestError> {
    let answer =
        |request: &Value| -> Result<(EvaluateRequest, Vec<EvaluateResponse>), api::RequestError> {
            let request = api::from_value(request.clone())?;
            let responses = models
                .iter()
                .map(|model| model.set.answer(&request, SystemTime::UNIX_EPOCH));
            let responses = responses.collect::<Result<_, _>>()?;
            Ok((request, responses))
        };
    let (mut smallest, expected) = answer(&request)?;
    for path in fillers
        .into_iter()
        .filter(|path| !kept.iter().any(|fact| fact.name() == *path))
    {
        let mut smaller = request.clone();
        remove(&mut smaller, path);
        // Without any attribute, a device would be unregistered.
        if smaller["device"]
            .as_object()
            .is_none_or(|device| device.keys().all(|key| key == "deviceId"))
            && path.starts_with("device.")
        {
            continue;
        }
        if let Some((parsed, _)) = answer(&smaller)
            .ok()
            .filter(|(_, responses)| *responses == expected)
        {
            request = smaller;
            smallest = parsed;
        }
    }
    Ok(smallest)
}

/// Removes a path, and a top-level part that this leaves empty.
fn remove(request: &mut Value, path: &str) {
    let Some((parent, key)) = path.rsplit_once('.') else {
        return;
    };
    if let Some(Value::Object(members)) =
        request.pointer_mut(&format!("/{}", parent.replace('.', "/")))
    {
        members.shift_remove(key);
    }
    if let Value::Object(parts) = request {
        parts.retain(|_, part| part.as_object().is_none_or(|members| !members.is_empty()));
    }
}

impl SetModel<'_> {
    fn agrees(&self, request: &EvaluateRequest, values: &Assignment) -> bool {
        let Ok(sign_in) = SignIn::new(request, SystemTime::UNIX_EPOCH) else {
            return false;
        };
        let decision = self.set.evaluate(&sign_in);
        let enforced = decision
            .applied_positions()
            .filter(|number| self.set.policies()[*number].state == State::Enabled);
        values.holds(self.blocked) == (decision.outcome() == Outcome::Block)
            && values.holds(self.granted) == (decision.outcome() == Outcome::Grant)
            && values.holds(self.locked_out) == decision.is_locked_out()
            && enforced.eq(self
                .policies
                .iter()
                .filter(|model| values.holds(model.applies))
                .map(|model| model.number))
    }
}
