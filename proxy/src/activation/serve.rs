//! Gets a fresh process, hands it its request, and serves it until it has a result.

use std::sync::Arc;

use tokio::time::{Instant, sleep_until, timeout_at};
use trapeze_adapters::shim::Session;

use super::admission::{self, Input};
use super::release::{Outcome, Schedule, Served};
use super::request::Request;
use super::{Activation, Pipeline};
use crate::error::ActivationError;
use crate::language::Message;

/// Waits for a process that has seen no request, and gives its session with the shim.
pub(super) async fn fresh_process(
    pipeline: &mut Pipeline,
    activation: &Activation<'_>,
) -> Result<Arc<Session>, ActivationError> {
    pipeline.bookkeeper.current = None;
    let (launcher, program) = (&mut pipeline.launcher, &activation.action.program);
    let ready = launcher.make_ready(&pipeline.config, Some(program));
    let ready = timeout_at(activation.deadline, ready).await;
    match ready.unwrap_or(Err(ActivationError::Time)) {
        Err(ActivationError::Sandbox(error)) => return Err(ActivationError::NoProcess(error)),
        ready => ready?,
    }
    let process = launcher.process()?;
    process.log.forget();
    process.log.release();
    if Instant::now() >= activation.deadline {
        return Err(ActivationError::Time);
    }
    pipeline.bookkeeper.current = Some(process.session.clone());
    Ok(process.session.clone())
}

/// Runs the code in the process whose session this is. Afterwards the session can do nothing more.
pub(super) async fn serve(
    pipeline: &mut Pipeline,
    activation: &Activation<'_>,
    session: Result<Arc<Session>, ActivationError>,
    input: Input,
) -> Served {
    let ready_at = Instant::now();
    let beginning = async {
        let (session, config) = (session?, &pipeline.config);
        pipeline.bookkeeper.prepare(config, activation).await?;
        let begun = admission::begin(&config.settings, activation, &session, input, ready_at);
        let (security, request) = begun.await?;
        Ok((session, security, request))
    };
    let (session, security, request) = match beginning.await {
        Ok(begun) => begun,
        Err(error) => {
            return Served {
                outcome: Err(error),
                security: activation.caller.clone(),
                raised: None,
                ready_at,
            };
        }
    };
    pipeline.bookkeeper.recorder.follow(&session);
    let outcome = match admission::raise_at_entry(&session, activation.action, &security).await {
        Ok(()) => run_code(pipeline, activation, &session, request).await,
        Err(error) => Err(error),
    };
    // The session is ended first, so that its label can rise no further.
    let raised = session.end();
    Served {
        outcome,
        security: security.at(session.taint()),
        raised,
        ready_at,
    }
}

/// Delivers the request, and waits for the result until the deadline or the end of a raise's wait.
async fn run_code(
    pipeline: &mut Pipeline,
    activation: &Activation<'_>,
    session: &Session,
    request: Request,
) -> Outcome {
    let (launcher, config) = (&mut pipeline.launcher, &pipeline.config);
    let program = &activation.action.program;
    launcher.deliver(config, program, request.parameters, request.variables)?;
    let time_is_up = async {
        if activation.route.is_observed()
            && let Ok(raised) = timeout_at(activation.deadline, session.raised()).await
        {
            sleep_until(Schedule::after(&raised, activation).kill_at).await;
            return ActivationError::RaiseWait;
        }
        sleep_until(activation.deadline).await;
        ActivationError::Time
    };
    let message = tokio::select! {
        biased;
        error = time_is_up => Err(error),
        message = launcher.next_message(config) => message,
    };
    match message? {
        Message::Result(result) => launcher.catch_up(config).map(|()| result),
        Message::Loaded { .. } => Err(ActivationError::Protocol),
    }
}
