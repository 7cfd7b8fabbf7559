//! Gets a fresh process, hands it its request, and serves it until it has a result.

use tokio::time::{Instant, timeout_at};
use trapeze_monitor::activation::{Activation, ContextHandle, Process, Verdict};

use super::admit::Input;
use super::{Action, Pipeline};
use crate::error::ActivationError;
use crate::language::Message;
use crate::process::memory_guard;

/// Waits for a process that has seen no request, and gives its context.
pub(super) async fn fresh_process(
    pipeline: &mut Pipeline,
    action: &Action,
    activation: &Activation<'_>,
) -> Result<ContextHandle, ActivationError> {
    pipeline.bookkeeper.current = None;
    let (launcher, program) = (&mut pipeline.launcher, &action.program);
    let ready = launcher.make_ready_for_request(&pipeline.config, program, activation.deadline());
    let ready = timeout_at(activation.deadline(), ready).await;
    match ready.unwrap_or(Err(ActivationError::Time)) {
        Err(ActivationError::Sandbox(error)) => return Err(ActivationError::NoProcess(error)),
        ready => ready?,
    }
    let process = launcher.process()?;
    process.log.forget();
    process.log.release();
    if Instant::now() >= activation.deadline() {
        return Err(ActivationError::Time);
    }
    pipeline.bookkeeper.current = Some(process.context.clone());
    Ok(process.context.clone())
}

/// Runs the code in the process whose context this is. Afterwards the context can do nothing more.
pub(super) async fn serve(
    pipeline: &mut Pipeline,
    action: &Action,
    activation: &Activation<'_>,
    context: Result<ContextHandle, ActivationError>,
    input: Input,
) -> Verdict<ActivationError> {
    let ready_at = Instant::now();
    let (context, outcome) = match context {
        Ok(context) => {
            let process = Process {
                context: &context,
                ready_at,
                unguarded: memory_guard().err().map(ToString::to_string),
            };
            let outcome = run_code(pipeline, action, activation, process, input).await;
            (Some(context), outcome)
        }
        Err(error) => (None, Err(error)),
    };
    activation.judge(
        &pipeline.config.monitor,
        context.as_ref(),
        outcome,
        ready_at,
    )
}

/// Labels the process and delivers the request. Then it waits for the result until the deadline or the end
/// of a raise's wait.
async fn run_code(
    pipeline: &mut Pipeline,
    action: &Action,
    activation: &Activation<'_>,
    process: Process<'_>,
    input: Input,
) -> Result<String, ActivationError> {
    let Pipeline {
        launcher,
        config,
        bookkeeper,
        ..
    } = pipeline;
    let (context, log) = (process.context, config.settings.log);
    bookkeeper
        .prepare(&config.monitor, activation, |line| log.note(line))
        .await?;
    let parameters = activation
        .begin(process, input.admitted, |line| log.note(line))
        .await?;
    bookkeeper.follow(context);
    activation.raise_at_entry(context).await?;
    if config.settings.logs_samples {
        launcher.process()?.log.sample(&parameters);
    }
    launcher.deliver(config, &action.program, parameters, input.variables)?;
    let message = tokio::select! {
        biased;
        has_raised = activation.time_is_up(context) => {
            Err(if has_raised { ActivationError::RaiseWait } else { ActivationError::Time })
        }
        message = launcher.next_message(config) => message,
    };
    match message? {
        Message::Result(result) => launcher.catch_up(config).map(|()| result),
        Message::Loaded { .. } => Err(ActivationError::Protocol),
    }
}
