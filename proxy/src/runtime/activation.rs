//! One run: from a ready process and a label to the caller's answer.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout_at};
use trapeze_adapters::shim::{Raised, Session};
use trapeze_policy::{Label, Logins, Policy};

use super::action::Action;
use super::conversation::Conversation;
use super::failure::Failure;
use super::launcher::Launcher;
use super::node::Message;
use super::queue::Reply;
use crate::contract::login_headers;
use crate::log::Destination;
use crate::{Answer, Run};

/// Raised code is killed this long before its caller is answered, or a quarter of the wait if less.
const KILL_AHEAD: Duration = Duration::from_millis(25);

type Outcome = Result<String, Failure>;

pub(super) async fn run(
    launcher: &mut Launcher,
    action: &Action,
    run: Run,
    label: Label,
    reply: Reply,
) {
    let deadline = run.deadline.or_after(launcher.settings().limits.time);
    let timing = Timing {
        deadline,
        raise_wait: action.raise_wait,
    };
    let (outcome, raised) = match begin(launcher, action, run, label, deadline).await {
        Ok(session) => {
            let outcome = attend(launcher, &session, &timing).await;
            (outcome, session.end())
        }
        Err(failure) => (Err(failure), None),
    };
    let policy = launcher.settings().policy.clone();
    let log = launcher.settings().log;
    match raised {
        None => {
            let outcome = outcome.and_then(|result| without_logins(result, &policy));
            conclude(launcher.finish(), &outcome, log).await;
            let answer = outcome.map_or_else(|failure| failure.answer(), Answer::ok);
            reply.send(answer).await;
            launcher.retire();
        }
        // G10: nothing between here and the answer depends on what the raised code did.
        Some(raised) => {
            let answer = without_logins(raised.answer.to_string(), &policy);
            let answer = answer.map_or_else(|failure| failure.answer(), Answer::ok);
            let finished = launcher.kill();
            sleep_until(timing.answer_time(&raised)).await;
            reply.send(answer).await;
            let finished = finished.map(|mut conversation| {
                conversation.complete_log();
                conversation
            });
            conclude(finished, &outcome, log).await;
        }
    }
}

struct Timing {
    deadline: Instant,
    raise_wait: Duration,
}

impl Timing {
    fn answer_time(&self, raised: &Raised) -> Instant {
        self.deadline.min(raised.at + self.raise_wait)
    }

    fn kill_time(&self, raised: &Raised) -> Instant {
        self.answer_time(raised) - KILL_AHEAD.min(self.raise_wait / 4)
    }
}

async fn begin(
    launcher: &mut Launcher,
    action: &Action,
    run: Run,
    label: Label,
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
    let session = conversation.session.clone();
    session.begin(label, deadline);
    launcher.deliver(action, run)?;
    Ok(session)
}

async fn attend(launcher: &mut Launcher, session: &Session, timing: &Timing) -> Outcome {
    let time_is_up = async {
        if let Ok(raised) = timeout_at(timing.deadline, session.raised()).await {
            sleep_until(timing.kill_time(&raised)).await;
        }
    };
    let heard = tokio::select! {
        biased;
        () = time_is_up => Err(if session.has_raised() { Failure::RaiseWait } else { Failure::Time }),
        heard = launcher.hear() => heard,
    };
    match heard? {
        Message::Result(result) => launcher.catch_up().map(|()| result),
        Message::Loaded(_) => Err(Failure::Protocol),
    }
}

/// G5.
fn without_logins(mut result: String, policy: &Policy) -> Outcome {
    if policy.logins() != Logins::None {
        login_headers::remove_from_result(&mut result).map_err(|_| Failure::Uncheckable)?;
    }
    Ok(result)
}

/// Waits for the store, and ends the activation's log.
async fn conclude(finished: Option<Conversation>, outcome: &Outcome, destination: Destination) {
    let note = outcome.as_ref().err().map(Failure::note);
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
        (None, Some(note)) => destination.note(note),
        (None, None) => {}
    }
    destination.end_activation();
}
