//! One run: from a ready process and a label to the caller's answer.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until, timeout_at};
use trapeze_adapters::invoke::Causes;
use trapeze_adapters::shim::{Origin, Raised, Session};
use trapeze_policy::{Logins, Policy, Standing};

use super::action::Action;
use super::admission::Admitted;
use super::conversation::Conversation;
use super::entry;
use super::failure::Failure;
use super::launcher::Launcher;
use super::node::Message;
use super::oversight::{LONGEST_WAIT, Oversight, answer};
use super::queue::Reply;
use super::route::{Outcome, Route};
use crate::contract::{has_error, login_headers};
use crate::log::{Destination, ENDING_NOTE, names_of};
use crate::{Run, Settings};

/// Raised code is killed this long before its caller is answered, or a quarter of the wait if less.
/// That is the time in which its log and its last events are written.
const KILL_AHEAD: Duration = Duration::from_millis(100);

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
        mut route,
    } = admitted;
    let causes = route.begin(&action.name, &run.id());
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
        causes: &causes,
        from: &from,
        route: &route,
        at: Instant::now(),
    };
    let performing = async {
        let mut run = run;
        let session = ready?;
        let surroundings = (launcher.settings(), launcher.services());
        oversight
            .prepare(surroundings, (action, &route), timing.deadline)
            .await?;
        if let Some(why) = route
            .as_if_raised(&policy, &from.label, began)
            .and(unguarded())
        {
            return Err(Failure::Refused(why));
        }
        let lowered = entry::enter(launcher.settings(), action, (&from, payload), &mut run);
        let lowered = timeout_at(timing.deadline, lowered).await;
        let lowered = lowered.or(Err(Failure::Time))??;
        let standing = arrival.begin(&session, lowered, &run, timing.deadline);
        oversight.recorder.follow(&session);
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
    let (metrics, ending) = (oversight.metrics.clone(), Ending { note, log, names });
    match raised.or_else(|| route.as_if_raised(&policy, &standing.label, arrival.at)) {
        None => {
            let finished = launcher.finish();
            if let Some(finished) = &finished {
                finished.session.settle(timing.deadline).await;
            }
            let due = timing.last_moment(began);
            oversight.close(launcher.settings(), due, due).await;
            ending.write(finished);
            answer(&metrics, reply, route.answer(outcome, &standing), began).await;
            launcher.retire();
        }
        // G10: the answer waits for none of the rest, which has until then unless a backend is too slow.
        Some(raised) => {
            let finished = launcher.kill();
            let fixed = without_logins(raised.answer.to_string(), &policy);
            let fixed = route.answer_with(fixed, outcome, &standing);
            let (kill_time, due) = (timing.kill_time(&raised), timing.answer_time(&raised));
            let (session, (settled, may_end)) = (oversight.current.clone(), oneshot::channel());
            let storing = async {
                if let Some(session) = session {
                    session.settle(kill_time).await;
                }
                let _ = settled.send(());
                let limit = due + LONGEST_WAIT;
                oversight.close(launcher.settings(), due, limit).await;
            };
            let logging = async {
                // The log's readers may not learn when the code ended, and may be slow.
                let _ = tokio::join!(may_end, sleep_until(kill_time));
                let _ = spawn_blocking(|| ending.write(finished)).await;
            };
            let answering = async {
                sleep_until(due).await;
                answer(&metrics, reply, fixed, began).await;
            };
            tokio::join!(biased; answering, storing, logging);
        }
    }
}

/// The end of an activation's log.
struct Ending {
    note: Option<String>,
    log: Destination,
    names: Value,
}

struct Arrival<'a> {
    action: &'a str,
    causes: &'a Causes,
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
            causes: self.causes.clone(),
            user: Some(standing.user.clone()),
            declassified_from,
            raised: self.route.as_if_raised(policy, label, self.at),
            is_watched: self.route.is_watched(),
            unguarded: unguarded(),
            claimed_call: self.route.call_to_report_on().map(Into::into),
            task: self.route.task(),
            namespace: run.variable("__OW_NAMESPACE").unwrap_or_else(|| "_".into()),
            api_key: run.variable("__OW_API_KEY"),
        };
        session.begin_from(origin, label.clone(), deadline);
        standing
    }
}

impl Timing {
    /// For an answer that waits for the store. It is within the margin before the invoker's deadline.
    fn last_moment(&self, began: Instant) -> Instant {
        let margin = KILL_AHEAD.min(self.deadline.saturating_duration_since(began) / 10);
        (self.deadline + margin).min(Instant::now() + LONGEST_WAIT)
    }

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
    match ready.unwrap_or(Err(Failure::Time)) {
        Err(Failure::Sandbox(error)) => return Err(Failure::NoProcess(error)),
        ready => ready?,
    }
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

/// Why a raise is refused here, if it is.
fn unguarded() -> Option<String> {
    let why = Settings::memory_guard().err()?;
    Some(format!("a raise is refused in this container: {why}"))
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

impl Ending {
    fn write(self, finished: Option<Conversation>) {
        match (finished, self.note) {
            (Some(mut finished), note) => {
                finished.complete_log();
                finished.log.end_lines();
                note.into_iter().for_each(|note| finished.log.note(note));
                finished.log.close();
            }
            // No process ever had the request.
            (None, Some(note)) => self.log.note_on(&self.names, note),
            (None, None) => {}
        }
        self.log.end_activation();
    }
}
