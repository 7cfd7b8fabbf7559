//! The label at which a user's request starts, in edition 2. It is one that the user may read.

use crate::action::StartRule;
use crate::login::single_labels;
use crate::route::segments_of;
use crate::{Bindings, Grants, Label, Logins, Policy, Scope};

/// A request chooses among several possible labels with this header.
pub const LABEL_HEADER: &str = "Trapeze-Label";
/// A refusal lists at most this many choices.
const MAX_CHOICES: usize = 10;

/// A `Start` holds the parts of a request that decide where it starts. Whatever it lacks is empty.
#[derive(Debug, Clone, Default)]
pub struct Start {
    pub method: String,
    pub path: String,
    /// This holds the value of [`LABEL_HEADER`].
    pub chosen: Option<String>,
}

/// A `NotStarted` says why a request was refused before any code ran.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct NotStarted {
    pub kind: StartRefusal,
    /// This names the part of the policy that applied. Unlike the message, it tells nothing of the caller.
    pub rule: String,
    message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StartRefusal {
    NoLogin,
    NotAllowed,
    /// The request is malformed, or does not say which of several labels it means.
    Unclear,
}

/// A `Matched` holds the rule that applies to a request, and the ids in the request's path.
struct Matched {
    name: String,
    rule: StartRule,
    bindings: Bindings,
}

impl Matched {
    /// Returns where the rule starts, with the path's ids.
    fn at(&self) -> Option<Scope> {
        self.rule.at.as_ref().map(|it| it.bind(&self.bindings))
    }

    fn refuse(&self, kind: StartRefusal, message: String) -> NotStarted {
        let rule = self.name.clone();
        NotStarted {
            kind,
            rule,
            message,
        }
    }

    fn refuse_user(&self, wanted: &Scope) -> NotStarted {
        let (rule, wanted) = (&self.name, wanted.spelling());
        let message = format!(
            "{rule} needs {wanted}, which this user may not read; they need a grant at or above it"
        );
        self.refuse(StartRefusal::NotAllowed, message)
    }
}

impl Policy {
    /// Returns the name under which the policy has the rules for starting a sequence: its own, or else that of
    /// its first step.
    pub fn rules_for<'a>(&self, sequence: &'a str, first_step: &'a str) -> &'a str {
        let rules = self.rules_of(sequence);
        let StartRule { at, anonymous, .. } = &rules.start;
        match at.is_some() || anonymous.is_some() || !rules.routes.is_empty() {
            true => sequence,
            false => first_step,
        }
    }

    /// Decides at which label a request starts. A caller with no login has no `grants`.
    pub fn start(
        &self,
        action: &str,
        request: &Start,
        grants: Option<&Grants>,
    ) -> Result<Label, NotStarted> {
        let (matched, nothing) = (self.find_rule(action, request)?, Grants::default());
        if let Some(grants) = grants {
            return self.start_under(&matched, request, grants);
        }
        let no_login = |fix: &str| {
            let message = format!(
                "{} needs a login; send an Authorization header (Bearer or Basic){fix}",
                matched.name
            );
            matched.refuse(StartRefusal::NoLogin, message)
        };
        if !matched
            .rule
            .anonymous
            .unwrap_or(self.logins != Logins::Required)
        {
            return Err(no_login(", or give it anonymous = true"));
        }
        let started = self.start_under(&matched, request, &nothing);
        started.map_err(|refusal| match refusal.kind {
            StartRefusal::NotAllowed => no_login(""),
            _ => refusal,
        })
    }

    /// Decides on a call from another action, which keeps its caller's label. If its parameters imitate a web
    /// request, the user must still have what that route needs.
    pub fn start_call(
        &self,
        action: &str,
        request: &Start,
        grants: &Grants,
        label: &Label,
    ) -> Result<(), NotStarted> {
        self.check_needs(&self.find_rule(action, request)?, grants, label)
    }

    /// Says whether the method and the path of a request to this action matter.
    pub fn has_routes(&self, action: &str) -> bool {
        !self.rules_of(action).routes.is_empty()
    }

    fn find_rule(&self, action: &str, request: &Start) -> Result<Matched, NotStarted> {
        let rules = self.rules_of(action);
        let usual = Matched {
            name: format!("[actions.{action}]"),
            rule: rules.start.clone(),
            bindings: Bindings::new(),
        };
        if rules.routes.is_empty() {
            return Ok(usual);
        }
        let Some(path) = segments_of(&request.path) else {
            let message = format!(
                "{} has routes, so a path must be UTF-8, with no . or .. segment, and no \\, ? or #",
                usual.name
            );
            return Err(usual.refuse(StartRefusal::Unclear, message));
        };
        let matching = rules.routes.iter().filter_map(|(route, rule)| {
            Some((route, rule, route.matches(&request.method, &path)?))
        });
        let Some((route, own, bindings)) = matching.max_by_key(|(route, ..)| route.specificity())
        else {
            return Ok(usual);
        };
        let rule = StartRule {
            at: own.at.clone().or(usual.rule.at),
            needs: own.needs.clone(),
            anonymous: own.anonymous.or(usual.rule.anonymous),
        };
        let name = format!("the route {:?} of {}", route.text, usual.name);
        Ok(Matched {
            name,
            rule,
            bindings,
        })
    }

    fn start_under(
        &self,
        matched: &Matched,
        request: &Start,
        grants: &Grants,
    ) -> Result<Label, NotStarted> {
        let unclear = |message| matched.refuse(StartRefusal::Unclear, message);
        let at = matched.at();
        let possible = match &at {
            Some(at) => self.readable(grants, at),
            None if grants.0.is_empty() => vec![(&Label::public()).into()],
            None => grants.0.iter().map(Scope::from).collect(),
        };
        if let (Some(at), true) = (&at, possible.is_empty()) {
            return Err(matched.refuse_user(at));
        }
        let choices = || {
            let mut all = Vec::from_iter(possible.iter().map(Scope::spelling));
            all.sort();
            all.dedup();
            let more = if all.len() > MAX_CHOICES {
                " and others"
            } else {
                ""
            };
            all.truncate(MAX_CHOICES);
            all.join(", ") + more
        };
        let text = match (
            &request.chosen,
            &single_labels(possible.iter().cloned())[..],
        ) {
            (Some(chosen), _) => chosen.trim().to_owned(),
            (None, [only]) => only.to_string(),
            (None, _) => {
                return Err(unclear(format!(
                    "{} could start at several labels for this user; choose with the header {LABEL_HEADER} from {}",
                    matched.name,
                    choices()
                )));
            }
        };
        let label = self.label(&text);
        let label =
            label.map_err(|why| unclear(format!("the request names no valid label: {why}")))?;
        if !possible.iter().any(|scope| scope.contains(&label)) {
            let message = format!(
                "{} cannot start at {label} for this user; {LABEL_HEADER} may name {}",
                matched.name,
                choices()
            );
            return Err(matched.refuse(StartRefusal::NotAllowed, message));
        }
        self.check_needs(matched, grants, &label).map(|()| label)
    }

    fn check_needs(
        &self,
        matched: &Matched,
        grants: &Grants,
        label: &Label,
    ) -> Result<(), NotStarted> {
        let Some(needs) = &matched.rule.needs else {
            return Ok(());
        };
        let needs = needs.bind(&matched.bindings);
        // The label that the code runs at must be the one that the user has the right for.
        let at = matched.at();
        let own = at
            .as_ref()
            .map_or(Some(Bindings::new()), |at| at.bindings_in(&label.into()));
        let Some(own) = own else {
            let message = format!(
                "{} has needs, so it cannot be called from {label}; call it from the label that it starts at",
                matched.name
            );
            return Err(matched.refuse(StartRefusal::NotAllowed, message));
        };
        let needs = needs.bind(&own);
        match self.readable(grants, &needs).is_empty() {
            true => Err(matched.refuse_user(&needs)),
            false => Ok(()),
        }
    }
}
