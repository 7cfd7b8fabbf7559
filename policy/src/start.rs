//! The label at which a user's request starts, in edition 2. It is one that the user may read.

use crate::action::StartRule;
use crate::login::single_labels;
use crate::route::Reading;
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
        if !self.is_anonymous(&matched) {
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
        let usual = self.rule_for(action, None);
        if !self.has_routes(action) {
            return Ok(usual);
        }
        let unclear = |message| usual.refuse(StartRefusal::Unclear, message);
        let Some((first, others)) = Reading::all_of(&request.method, &request.path) else {
            return Err(unclear(format!(
                "{} has routes, so a method must be a word in ASCII, and a path must be UTF-8 and begin with one \
                 slash, with no . or .. segment, no \\, ? or #, and no space at its end",
                usual.name
            )));
        };
        let matched = self.rule_for(action, Some(&first));
        let is_stricter = |other: &Matched| {
            let is_closed = self.is_anonymous(&matched) && !self.is_anonymous(other);
            other.name != matched.name && (other.rule.needs.is_some() || is_closed)
        };
        let mut others = others.iter().map(|it| self.rule_for(action, Some(it)));
        match others.find(is_stricter) {
            Some(other) => Err(unclear(format!(
                "a web framework could take this request for one under {}; send it with a method, and with no %2F or ; in its path",
                other.name
            ))),
            None => Ok(matched),
        }
    }

    /// Returns the rule of the narrowest route that matches, or else the action's own.
    fn rule_for(&self, action: &str, request: Option<&Reading<'_>>) -> Matched {
        let (rules, table) = (self.rules_of(action), format!("[actions.{action}]"));
        let routes = rules.routes.iter();
        let matching =
            routes.filter_map(|(route, rule)| Some((route, rule, route.matches(request?)?)));
        let Some((route, own, bindings)) = matching.max_by_key(|(route, ..)| route.specificity())
        else {
            return Matched {
                name: table,
                rule: rules.start.clone(),
                bindings: Bindings::new(),
            };
        };
        let rule = StartRule {
            at: own.at.as_ref().or(rules.start.at.as_ref()).cloned(),
            needs: own.needs.clone(),
            anonymous: own.anonymous.or(rules.start.anonymous),
        };
        Matched {
            name: format!("the route {:?} of {table}", route.text),
            rule,
            bindings,
        }
    }

    fn is_anonymous(&self, matched: &Matched) -> bool {
        (matched.rule.anonymous).unwrap_or(self.logins != Logins::Required)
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
        // A grant that opens other members, as in another tenant, leaves the choice open.
        let is_settled = |label: &Label| {
            let mut each = grants.0.iter().cloned().map(Grants::only);
            let is_beside = |it: &Grants| {
                at.as_ref()
                    .is_none_or(|at| self.readable(it, at).is_empty())
            };
            each.all(|it| self.may_read(&it, label) || is_beside(&it))
        };
        let text = match (
            &request.chosen,
            &single_labels(possible.iter().cloned())[..],
        ) {
            (Some(chosen), _) => chosen.trim().to_owned(),
            (None, [only]) if is_settled(only) => only.to_string(),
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
