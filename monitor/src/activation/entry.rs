//! Gives a process's context the label at which its code starts: the caller's, a lower one for a
//! declassifier (G11), or a higher one that the policy asks for with `runs_at`.

use std::fmt::Display;

use indexmap::IndexMap;
use serde_json::value::RawValue;
use tokio::time::{Instant, timeout_at};
use trapeze_policy::{Ceiling, DeclassifierCall, Grants, SecurityContext};

use super::admission::Input;
use super::error::{EntryError, ParameterError, Refusal};
use super::handle::ContextHandle;
use super::parameters::{self, Payload};
use super::{Activation, web};
use crate::audit::{Audit, DECLASSIFIED, Event};
use crate::context::{Context, Fault, Provenance, Raised};
use crate::raise::RaiseError;
use crate::users::Users;

/// A `Process` describes a sandboxed process that is ready for its request.
#[derive(Debug)]
pub struct Process<'a> {
    pub context: &'a ContextHandle,
    pub ready_at: Instant,
    /// If the container could not hide from a caller what raised code does, this says why.
    pub unguarded: Option<String>,
}

impl Activation<'_> {
    /// Labels the process's context, and returns the parameters that its code is to get. `log` is given only
    /// lines that may go to the operator's log.
    pub async fn begin(
        &self,
        process: Process<'_>,
        input: Input,
        log: impl Fn(&dyn Display),
    ) -> Result<String, EntryError> {
        let (
            Input {
                mut request,
                payload,
            },
            cx,
        ) = (input, &*process.context.0);
        let (policy, route) = (cx.policy(), &self.route);
        let reading = timeout_at(self.deadline, self.read_grants(cx, &log));
        let grants = reading.await.or(Err(EntryError::NoStore))??;
        let unguarded =
            (process.unguarded).map(|why| format!("a raise is refused in this container: {why}"));
        if let Some(why) = unguarded.clone()
            && self
                .implied_raise(policy, &self.caller.label, self.began)
                .is_some()
        {
            return Err(Refusal::Raise(RaiseError::Unguarded(why)).into());
        }
        let is_direct = matches!(payload, Payload::Plain);
        let entering = async {
            parameters::prepare(policy, self.action, payload, &mut request.parameters)?;
            let rules = self.action.name_of_rules(policy);
            if !is_direct && policy.has_routes(rules) {
                let start =
                    web::start_in(&request.parameters).map_err(ParameterError::Credentials)?;
                let allowed = policy.start_call(rules, &start, grants, &self.caller.label);
                allowed.map_err(Refusal::Route)?;
            }
            self.declassify(cx, is_direct, grants, &request.parameters, log)
                .await
        };
        let lowered = timeout_at(self.deadline, entering)
            .await
            .or(Err(EntryError::Time))??;
        let declassified_from = lowered.as_ref().map(|_| self.caller.label.clone());
        let start = lowered.unwrap_or_else(|| self.caller.clone());
        // A declassifier that has left its user behind has none of their grants.
        let grants = match start.login {
            Some(_) => grants.clone(),
            None => policy.grants_without_login(&start),
        };
        let ceiling = Ceiling {
            action: &self.action.name,
            grants: &grants,
        };
        policy.enter(ceiling, &start).map_err(Refusal::Ceiling)?;
        let label = start.label.clone();
        let provenance = Provenance {
            action: self.action.name.clone(),
            activation: self.id.clone(),
            causes: self.causes.clone(),
            start: Some(SecurityContext {
                is_joined: false,
                ..start
            }),
            is_direct,
            digest: self.action.trusted_digest.clone(),
            is_for_user: route.is_for_user(),
            declassified_from,
            raised: self.implied_raise(policy, &label, process.ready_at),
            is_observed: route.is_observed(),
            unguarded,
            claimed_call: route.call_to_report_on().map(Into::into),
            task: route.task(),
            namespace: request.namespace,
            api_key: request.api_key,
        };
        cx.set_grants(grants);
        cx.begin(provenance, label, self.deadline);
        Ok(request.parameters)
    }

    /// Returns the grants that the request's user has now. A user who has been removed has none.
    async fn read_grants(
        &self,
        cx: &Context,
        log: impl Fn(&dyn Display),
    ) -> Result<&Grants, EntryError> {
        let grants = match (self.grants.get(), &self.caller.login) {
            (Some(grants), _) => return Ok(grants),
            (None, None) => cx.policy().grants_without_login(&self.caller),
            (None, Some(login)) => match Users(cx.database().clone())
                .grants_of(cx.policy(), login)
                .await
            {
                Ok(grants) => grants.unwrap_or_default(),
                Err(error) => {
                    if cx.policy().may_log(&self.caller.label) {
                        log(&error);
                    }
                    return Err(EntryError::NoStore);
                }
            },
        };
        Ok(self.grants.get_or_init(|| grants))
    }

    /// Raises the context to the label that the policy gives the action with `runs_at`, if it gives one.
    pub async fn raise_at_entry(
        &self,
        ContextHandle(cx): &ContextHandle,
    ) -> Result<(), EntryError> {
        let _no_work = cx.label_lock.write().await;
        let (caller, grants) = (cx.security_context(cx.taint()), cx.grants());
        let permit = cx
            .policy()
            .raise_at_entry(&self.action.name, &caller, &grants);
        let Some(permit) = permit.map_err(Refusal::RunsAt)? else {
            return Ok(());
        };
        let raised = cx.raise_with(permit, Raised::DEFAULT_ANSWER.into()).await;
        raised.map_err(|error| match error {
            RaiseError::Fault(Fault::Unavailable) => EntryError::NoStore,
            refused => Refusal::Raise(refused).into(),
        })
    }

    /// Returns the lower security context in which a declassifier is to run, once that is in the audit.
    /// Returns `None` if the action is to run at its caller's label.
    async fn declassify(
        &self,
        cx: &Context,
        is_direct: bool,
        grants: &Grants,
        parameters: &str,
        log: impl Fn(&dyn Display),
    ) -> Result<Option<SecurityContext>, EntryError> {
        let (action, caller) = (&self.action.name, &self.caller);
        let Some(digest) = &self.action.trusted_digest else {
            return Ok(None);
        };
        let parameter = |name: &str| {
            let parameters: IndexMap<String, &RawValue> = serde_json::from_str(parameters).ok()?;
            serde_json::from_str(parameters.get(name)?.get()).ok()
        };
        let call = DeclassifierCall {
            action,
            digest,
            caller,
            grants,
            is_direct,
        };
        let Some(permit) = cx
            .policy()
            .declassify(call, parameter)
            .map_err(Refusal::Declassify)?
        else {
            return Ok(None);
        };
        let event = Event {
            kind: DECLASSIFIED.into(),
            action: action.clone(),
            activation: self.id.clone(),
            user: caller.user_name(),
            from: caller.label.to_string(),
            to: permit.context().label.to_string(),
            ..Event::default()
        };
        if let Err(error) = Audit(cx.database().clone()).record(&event).await {
            if cx.policy().may_log(&caller.label) {
                log(&error);
            }
            return Err(EntryError::NotAudited);
        }
        Ok(Some(permit.context().clone()))
    }
}
