//! One run: from a ready process and a label to the caller's answer.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::time::{Instant, sleep_until, timeout_at};
use trapeze_adapters::shim::{Origin, Raised, Session};
use trapeze_policy::{Logins, Policy, Standing};

use super::action::Action;
use super::admission::Admitted;
use super::conversation::Conversation;
use super::entry;
use super::failure::Failure;
use super::launcher::Launcher;
use super::node::Message;
use super::oversight::Oversight;
use super::queue::Reply;
use super::route::{Outcome, Route};
use crate::Run;
use crate::contract::{has_error, login_headers};
use crate::log::{Destination, ENDING_NOTE, names_of};

/// Raised code is killed this long before its caller is answered, or a quarter of the wait if less.
const KILL_AHEAD: Duration = Duration::from_millis(25);

pub(super) async fn run(
    (launcher, oversight): (&mut Launcher, &mut Oversight),
    action: &Action,
    run: Run,
    admitted: Admitted,
    reply: Reply,
) {
    let Admitted {
        from,
        payload,
        route,
    } = admitted;
    let (began, names) = (Instant::now(), names_of(&action.name, &run.id()));
    let (policy, log) = (launcher.settings().policy.clone(), launcher.settings().log);
    let timing = Timing {
        deadline: route.deadline(run.deadline.or_after(launcher.settings().limits.time)),
        raise_wait: action.raise_wait,
        is_watched: route.is_watched(),
    };
    let ready = make_ready(launcher, action, timing.deadline).await;
    oversight.current = ready.as_ref().ok().cloned();
    let arrival = Arrival {
        action: &action.name,
        from: &from,
        route: &route,
        at: Instant::now(),
    };
    let performing = async {
        let mut run = run;
        let session = ready?;
        let settings = launcher.settings();
        oversight
            .ensure_enabled(settings, action, timing.deadline)
            .await?;
        let lowered = entry::enter(launcher.settings(), action, (&from, payload), &mut run);
        let lowered = timeout_at(timing.deadline, lowered).await;
        let lowered = lowered.or(Err(Failure::Time))??;
        let standing = arrival.begin(&session, lowered, &run, timing.deadline);
        let entered = entry::raise(&session, action, &standing).await;
        let outcome = match entered.and_then(|()| launcher.deliver(action, run)) {
            Ok(()) => attend(launcher, &session, &timing).await,
            Err(failure) => Err(failure),
        };
        let raised = session.end();
        Ok((outcome, standing.at(session.taint()), raised))
    };
    let performed: Result<_, Failure> = performing.await;
    let (outcome, mut standing, raised) =
        performed.unwrap_or_else(|failure| (Err(failure), from.clone(), None));

    let outcome = outcome.and_then(|result| without_logins(result, &policy));
    if action.trusted_digest.is_some() && !is_success(&outcome) {
        // A declassifier vouches for its result, and not for what its errors quote.
        standing = from.at(policy.join(&from.label, &standing.label));
    }
    let may_log = policy.log(&standing.label).is_ok();
    let note = may_log.then(|| note_on(&outcome, (&from, &standing), log));
    let note = note.flatten();
    let raised = raised.filter(|_| route.is_watched());
    match raised.or_else(|| route.as_if_raised(&policy, &standing.label, arrival.at)) {
        None => {
            conclude(launcher.finish(), note, (log, &names)).await;
            let answer = route.answer(outcome, &standing);
            // The invoker removes the container after any other status.
            if answer.status != 200 {
                oversight.audit(true).await;
            }
            oversight.answer(reply, answer, began).await;
            launcher.retire();
        }
        // G10: nothing between here and the answer depends on what the raised code did.
        Some(raised) => {
            let finished = launcher.kill();
            let fixed = without_logins(raised.answer.to_string(), &policy);
            let answer = route.answer_with(fixed, outcome, &standing);
            sleep_until(timing.answer_time(&raised)).await;
            oversight.answer(reply, answer, began).await;
            let finished = finished.map(|mut conversation| {
                conversation.complete_log();
                conversation
            });
            conclude(finished, note, (log, &names)).await;
        }
    }
    oversight.audit(false).await;
}

struct Arrival<'a> {
    action: &'a str,
    from: &'a Standing,
    route: &'a Route,
    /// When a process was ready for it.
    at: Instant,
}

struct Timing {
    deadline: Instant,
    raise_wait: Duration,
    /// Where no lower caller waits, a raise changes no time.
    is_watched: bool,
}

impl Arrival<'_> {
    fn begin(
        &self,
        session: &Session,
        lowered: Option<Standing>,
        run: &Run,
        deadline: Instant,
    ) -> Standing {
        let declassified_from = lowered.as_ref().map(|_| self.from.label.clone());
        let standing = lowered.unwrap_or_else(|| self.from.clone());
        let (policy, label) = (session.policy(), &standing.label);
        let origin = Origin {
            action: self.action.into(),
            activation: run.id(),
            user: Some(standing.user.clone()),
            declassified_from,
            raised: self.route.as_if_raised(policy, label, self.at),
            task: self.route.task(),
            namespace: run.variable("__OW_NAMESPACE").unwrap_or_else(|| "_".into()),
            api_key: run.variable("__OW_API_KEY"),
        };
        session.begin_from(origin, label.clone(), deadline);
        standing
    }
}

impl Timing {
    fn answer_time(&self, raised: &Raised) -> Instant {
        self.deadline.min(raised.at + self.raise_wait)
    }

    fn kill_time(&self, raised: &Raised) -> Instant {
        self.answer_time(raised) - KILL_AHEAD.min(self.raise_wait / 4)
    }
}

async fn make_ready(
    launcher: &mut Launcher,
    action: &Action,
    deadline: Instant,
) -> Result<Arc<Session>, Failure> {
    let ready = timeout_at(deadline, launcher.make_ready(Some(action))).await;
    ready.unwrap_or(Err(Failure::Time))?;
    let conversation = launcher.conversation()?;
    conversation.log.forget();
    conversation.log.release();
    if Instant::now() >= deadline {
        return Err(Failure::Time);
    }
    Ok(conversation.session.clone())
}

async fn attend(launcher: &mut Launcher, session: &Session, timing: &Timing) -> Outcome {
    let time_is_up = async {
        if timing.is_watched
            && let Ok(raised) = timeout_at(timing.deadline, session.raised()).await
        {
            sleep_until(timing.kill_time(&raised)).await;
            return Failure::RaiseWait;
        }
        sleep_until(timing.deadline).await;
        Failure::Time
    };
    let heard = tokio::select! {
        biased;
        failure = time_is_up => Err(failure),
        heard = launcher.hear() => heard,
    };
    match heard? {
        Message::Result(result) => launcher.catch_up().map(|()| result),
        Message::Loaded(_) => Err(Failure::Protocol),
    }
}

/// In plain text, an operator hears only of failures.
fn note_on(
    outcome: &Outcome,
    (from, to): (&Standing, &Standing),
    log: Destination,
) -> Option<String> {
    if !matches!(log, Destination::Developer | Destination::Collector) {
        return outcome.as_ref().err().map(Failure::note);
    }
    let ending = match outcome {
        Err(failure) => format!("failed: {}", failure.note()),
        Ok(result) if has_error(result) => format!("failed: {result:.1000}"),
        Ok(_) => "ok".into(),
    };
    let (from, to) = (&from.label, &to.label);
    Some(match from == to {
        true => format!("{ENDING_NOTE}[{to}] {ending}"),
        false => format!("{ENDING_NOTE}[{from} -> {to}] {ending}"),
    })
}

fn is_success(outcome: &Outcome) -> bool {
    outcome.as_deref().is_ok_and(|result| !has_error(result))
}

/// G5.
fn without_logins(mut result: String, policy: &Policy) -> Outcome {
    if policy.logins() != Logins::None {
        login_headers::remove_from_result(&mut result).map_err(|_| Failure::Uncheckable)?;
    }
    Ok(result)
}

/// Waits for the store, and ends the activation's log.
async fn conclude(
    finished: Option<Conversation>,
    note: Option<String>,
    (destination, names): (Destination, &Value),
) {
    match (finished, note) {
        (
            Some(Conversation {
                session, mut log, ..
            }),
            note,
        ) => {
            session.settle().await;
            log.end_lines();
            note.into_iter().for_each(|note| log.note(note));
            log.close();
        }
        // No process ever had the request.
        (None, Some(note)) => destination.note_on(names, note),
        (None, None) => {}
    }
    destination.end_activation();
}
