//! The pipeline that takes one [`Request`] to its [`Response`], whichever host it came from.
//!
//! All that compares or chooses labels is in [`admission`] and [`release`].

mod action;
mod admission;
mod bookkeeping;
mod credentials;
mod parameters;
mod release;
mod request;
mod response;
mod route;
mod serve;
mod settle;

use tokio::time::Instant;
use trapeze_adapters::invoke::Causes;
use trapeze_policy::Standing;

use crate::auth::Authenticator;
use crate::process::{Config, Launcher};
pub(crate) use action::{Action, Membership};
pub(crate) use bookkeeping::{Bookkeeper, STORE_TIMEOUT};
pub use request::Request;
pub(crate) use response::{Responder, Response, has_error};
use route::Route;

/// A `Pipeline` holds the parts that every activation uses, and that outlast it.
pub(crate) struct Pipeline {
    // This comes first, so that it is dropped before `config`, whose folders it uses.
    pub launcher: Launcher,
    pub config: Config,
    pub bookkeeper: Bookkeeper,
    /// There is none without a policy.
    pub authenticator: Option<Authenticator>,
}

/// An `Activation` is one run of an action, for a request that has been admitted.
struct Activation<'a> {
    action: &'a Action,
    id: String,
    /// This is the security context of whoever sent the request.
    caller: Standing,
    route: Route,
    /// These are the activations that led to this one.
    causes: Causes,
    began: Instant,
    deadline: Instant,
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
    let (activation, input) = match admission::admit(pipeline, action, request).await {
        Ok(admitted) => admitted,
        Err(refusal) => return refuse(pipeline, refusal, responder, arrived).await,
    };
    // 2. Get a fresh process.
    let process = serve::fresh_process(pipeline, &activation).await;
    // 3. Serve it until it has a result or its time is up.
    let served = serve::serve(pipeline, &activation, process, input).await;

    let verdict = release::judge(&pipeline.config.settings.policy, &activation, served);
    let ending = settle::LogEnding::new(pipeline.config.settings.log, &activation, &verdict);
    let schedule = verdict.schedule(&activation);
    // 4. Settle what is owed, and kill the process.
    // 5. Release the answer. Nothing is sent until `releasing` is awaited.
    let releasing = release::release(pipeline, &activation, verdict, responder);
    match schedule {
        None => {
            settle::settle(pipeline, &activation, ending).await;
            releasing.await;
            pipeline.launcher.discard();
        }
        // After a raise the answer has a fixed time, so it does not wait for the settling (G10).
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
    bookkeeper.flush(&pipeline.config.settings, due, due).await;
    responder
        .send_counted(refusal, &bookkeeper.metrics, arrived)
        .await;
}
