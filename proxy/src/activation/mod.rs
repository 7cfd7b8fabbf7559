//! The pipeline that takes one [`Request`] to its [`Response`], whichever host it came from.
//!
//! It runs the process. The monitor decides every label, and what the caller is told.

mod admit;
mod pacing;
mod request;
mod response;
mod serve;
mod settle;

use tokio::time::Instant;
use trapeze_monitor::activation::{self as monitor, Bookkeeper, STORE_TIMEOUT};
use trapeze_monitor::login::Authenticator;

use crate::language::Program;
use crate::process::{Config, Launcher};
pub(crate) use pacing::Pacing;
pub use request::Request;
pub(crate) use response::{Responder, Response};

/// A `Pipeline` holds the parts that every activation uses, and that outlast it.
pub(crate) struct Pipeline {
    // This comes first, so that it is dropped before `config`, whose folders it uses.
    pub launcher: Launcher,
    pub config: Config,
    pub bookkeeper: Bookkeeper,
    pub pacing: Pacing,
    /// This checks callers' logins. There is none without a policy.
    pub authenticator: Option<Authenticator>,
}

/// An `Action` is installed code, together with what the policy and its application say about it.
pub(crate) struct Action {
    pub program: Program,
    pub profile: monitor::Action,
}

/// Runs `action` for one request that `arrived` at that time, and sends the response.
pub(crate) async fn run(
    pipeline: &mut Pipeline,
    action: &Action,
    request: Request,
    responder: Responder<Response>,
    arrived: Instant,
) {
    // 1. Admit and label the request.
    let (activation, input) = match admit::admit(pipeline, action, request).await {
        Ok(admitted) => admitted,
        Err(refusal) => return refuse(pipeline, refusal, responder, arrived).await,
    };
    // 2. Get a fresh process.
    let process = serve::fresh_process(pipeline, action, &activation).await;
    // 3. Serve it until it has a result or its time is up.
    let verdict = serve::serve(pipeline, action, &activation, process, input).await;

    let ending =
        settle::LogEnding::new(pipeline.config.settings.log, action, &activation, &verdict);
    let (schedule, metrics) = (
        activation.schedule(&verdict),
        pipeline.bookkeeper.metrics.clone(),
    );
    // Nothing is sent until this is awaited.
    let releasing = async {
        let response = Response::of(&activation, activation.release(verdict).await);
        responder
            .send_counted(response, &metrics, activation.began())
            .await;
    };
    match schedule {
        None => {
            // 4. Settle what is owed.
            settle::settle(pipeline, &activation, ending).await;
            // 5. Release the answer.
            releasing.await;
            pipeline.launcher.discard();
        }
        // After a raise the answer has a fixed time, so steps 4 and 5 run side by side (G10).
        Some(schedule) => {
            let settling = settle::kill_and_settle(pipeline, schedule, ending);
            tokio::join!(biased; releasing, settling);
        }
    }
}

/// Answers a request for which no code runs, once the audit has been written.
pub(crate) async fn refuse(
    pipeline: &mut Pipeline,
    refusal: Response,
    responder: Responder<Response>,
    arrived: Instant,
) {
    let (bookkeeper, due) = (&mut pipeline.bookkeeper, Instant::now() + STORE_TIMEOUT);
    bookkeeper.flush(&pipeline.config.monitor, due, due).await;
    responder
        .send_counted(refusal, &bookkeeper.metrics, arrived)
        .await;
}
