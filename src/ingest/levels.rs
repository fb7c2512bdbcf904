//! How a condition of a plan and the same condition of its rule combine.

use std::collections::BTreeSet;

use crate::filter::{Expr, Rule};
use crate::model::*;

/// How two levels that both set a condition are read: as met if either matches, or only if both do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Join {
    Either,
    Both,
}

impl Join {
    /// Joins the plan's condition into the rule's, and says whether the way of joining mattered.
    pub(super) fn apply(
        self,
        condition: Condition,
        rule: &mut Conditions,
        plan: &Conditions,
    ) -> bool {
        let bits = |first: u64, second: u64| {
            if self == Self::Either {
                first | second
            } else {
                first & second
            }
        };
        match condition.shape() {
            Shape::Subject => self.subjects(&mut rule.subjects, &plan.subjects),
            Shape::Target => self.targets(&mut rule.targets, &plan.targets),
            Shape::Choice(scale) => {
                let (of_rule, of_plan) = ((scale.bits)(rule), (scale.bits)(plan));
                (scale.set_bits)(rule, bits(of_rule, of_plan));
                of_rule != of_plan
            }
            Shape::ClientApp => {
                let levels = [&*rule, plan].map(|level| {
                    (
                        level.client_apps.0.bits(),
                        level.allows_client(ClientApp::ExchangeActiveSync, Platform::Ios),
                    )
                });
                rule.client_apps.0 = Flags::from_bits(bits(levels[0].0, levels[1].0));
                rule.active_sync_on_known_platforms = bits(levels[0].1.into(), levels[1].1.into())
                    == 1
                    && !rule.client_apps.allows(ClientApp::ExchangeActiveSync);
                levels[0] != levels[1]
            }
            Shape::Location => self.optional(&mut rule.locations, &plan.locations, Self::locations),
            Shape::AgentContext => self.optional(
                &mut rule.agent_contexts,
                &plan.agent_contexts,
                Self::agent_contexts,
            ),
            Shape::Time => self.times(&mut rule.times, &plan.times),
            Shape::Device => {
                rule.excluded_device_states = rule
                    .excluded_device_states
                    .union(plan.excluded_device_states);
                self.optional(
                    &mut rule.device_filter,
                    &plan.device_filter,
                    Self::device_filter,
                )
            }
        }
    }

    fn opposite(self) -> Self {
        if self == Self::Either {
            Self::Both
        } else {
            Self::Either
        }
    }

    /// A condition that one level lacks is the other's.
    fn optional<T: Clone>(
        self,
        rule: &mut Option<T>,
        plan: &Option<T>,
        join: fn(Self, &mut T, &T) -> bool,
    ) -> bool {
        match (rule.as_mut(), plan) {
            (Some(rule), Some(plan)) => return join(self, rule, plan),
            (None, _) => rule.clone_from(plan),
            (Some(_), None) => {}
        }
        false
    }

    fn expressions(self, first: &Expr, second: &Expr) -> Rule {
        let parts = vec![first.clone(), second.clone()];
        Rule::of(if self == Self::Either {
            Expr::Or(parts)
        } else {
            Expr::And(parts)
        })
    }

    fn rules(self, rule: &mut Rule, plan: &Rule) -> bool {
        let differs = rule.expr.to_string() != plan.expr.to_string();
        if differs {
            *rule = self.expressions(&rule.expr, &plan.expr);
        }
        differs
    }

    fn device_filter(self, rule: &mut Filter, plan: &Filter) -> bool {
        let in_rules_mode = if rule.mode == plan.mode {
            plan.rule.clone()
        } else {
            Rule::of(Expr::Not(plan.rule.expr.clone().into()))
        };
        (if rule.mode == Mode::Include {
            self
        } else {
            self.opposite()
        })
        .rules(&mut rule.rule, &in_rules_mode)
    }

    fn selection(self, mode: Mode, rule: &mut Selection, plan: &Selection) -> bool {
        rule.all |= plan.all;
        rule.ids.extend(plan.ids.iter().cloned());
        (if mode == Mode::Include {
            self
        } else {
            self.opposite()
        })
        .optional(&mut rule.filter, &plan.filter, Self::rules)
    }

    /// Includes are united, and so are excludes.
    fn subjects(self, rule: &mut Sides<Subjects>, plan: &Sides<Subjects>) -> bool {
        let kinds = |side: &Subjects| {
            [
                side.names_people(),
                !side.agent_users.is_empty(),
                !side.service_principals.is_empty(),
                !side.agents.is_empty(),
            ]
        };
        let mut differs = false;
        let mixes_kinds = are_different_kinds(kinds(&rule.include), kinds(&plan.include));
        for (
            mode,
            Subjects {
                anyone,
                users,
                groups,
                roles,
                guests,
                agent_users,
                service_principals,
                agents,
            },
        ) in plan.both()
        {
            let side = rule.side_mut(mode);
            side.anyone |= anyone;
            side.groups.extend(groups.iter().cloned());
            side.roles.extend(roles.iter().cloned());
            side.guests.extend(
                guests
                    .iter()
                    .filter(|entry| !side.guests.contains(entry))
                    .cloned()
                    .collect::<Vec<_>>(),
            );
            for (of_rule, of_plan) in [
                (&mut side.users, users),
                (&mut side.agent_users, agent_users),
                (&mut side.service_principals, service_principals),
                (&mut side.agents, agents),
            ] {
                differs |= self.selection(mode, of_rule, of_plan);
            }
        }
        rule.exclude.anyone |= mixes_kinds && self == Self::Both;
        differs || mixes_kinds
    }

    fn targets(self, rule: &mut Sides<Targets>, plan: &Sides<Targets>) -> bool {
        let kinds = |side: &Targets| {
            [
                side.names_resources(),
                !side.user_actions.is_empty(),
                !side.auth_contexts.is_empty(),
            ]
        };
        let mut differs = false;
        let mixes_kinds = are_different_kinds(kinds(&rule.include), kinds(&plan.include));
        for (
            mode,
            Targets {
                anything,
                apps,
                agent_resources,
                user_actions,
                auth_contexts,
                traffic_profiles,
            },
        ) in plan.both()
        {
            let side = rule.side_mut(mode);
            side.anything |= anything;
            side.agent_resources |= agent_resources;
            side.user_actions = side.user_actions.union(*user_actions);
            side.auth_contexts.extend(auth_contexts);
            side.traffic_profiles
                .extend(traffic_profiles.iter().cloned());
            differs |= self.selection(mode, &mut side.apps, apps);
        }
        rule.exclude.anything |= mixes_kinds && self == Self::Both;
        differs || mixes_kinds
    }

    fn locations(self, rule: &mut Sides<Locations>, plan: &Sides<Locations>) -> bool {
        let unite = |into: &mut Locations, from: &Locations| {
            into.all |= from.all;
            into.trusted |= from.trusted;
            into.ids.extend(from.ids.iter().cloned());
        };
        let differs = rule.include != plan.include;
        unite(&mut rule.exclude, &plan.exclude);
        match self {
            Self::Either => unite(&mut rule.include, &plan.include),
            Self::Both if rule.include.all => rule.include.clone_from(&plan.include),
            Self::Both if plan.include.all => {}
            Self::Both => {
                rule.include.trusted &= plan.include.trusted;
                rule.include.ids.retain(|id| plan.include.ids.contains(id));
            }
        }
        differs
    }

    /// An empty include list includes all.
    fn agent_contexts(
        self,
        rule: &mut Sides<BTreeSet<String>>,
        plan: &Sides<BTreeSet<String>>,
    ) -> bool {
        let differs =
            !rule.include.is_empty() && !plan.include.is_empty() && rule.include != plan.include;
        if differs && self == Self::Both {
            rule.exclude
                .extend(rule.include.symmetric_difference(&plan.include).cloned());
        }
        rule.include.extend(plan.include.iter().cloned());
        rule.exclude.extend(plan.exclude.iter().cloned());
        differs
    }

    fn times(self, rule: &mut Vec<Sides<Times>>, plan: &[Sides<Times>]) -> bool {
        let differs = !rule.is_empty() && rule != plan;
        match (rule.first_mut(), plan.first()) {
            (Some(sides), Some(shared)) if differs && self == Self::Both => {
                sides.exclude.all |= shared.exclude.all;
                sides
                    .exclude
                    .windows
                    .extend(shared.exclude.windows.iter().cloned());
                match (sides.include.all, shared.include.all) {
                    (true, _) => sides.include.clone_from(&shared.include),
                    (false, true) => {}
                    (false, false) => sides
                        .include
                        .windows
                        .retain(|window| shared.include.windows.contains(window)),
                }
            }
            (Some(_), _) if !differs => {}
            _ => rule.extend(plan.iter().cloned()),
        }
        differs
    }
}

fn are_different_kinds<const N: usize>(rule: [bool; N], plan: [bool; N]) -> bool {
    rule.contains(&true) && plan.contains(&true) && rule != plan
}
