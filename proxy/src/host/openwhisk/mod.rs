//! OpenWhisk's action protocol: one `/init` gives the container its code, and each `/run` is an activation.

mod answer;
mod body;
mod deadline;
mod init;
mod queue;
mod run;

use std::io;
use std::time::Duration;

use actix_web::web::{self, Data, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use tokio::net::TcpListener;
use tokio::sync::Notify;
use tokio::time::sleep;

use super::http::{self, Answer, StatusRoutes};
use crate::activation::{Request, Responder};
use crate::runtime::Runtime;
use crate::settings::Settings;
pub use init::Init;
use queue::Queue;
pub use run::local_request;

/// A server that stops leaves this long for its last answers to be sent.
const LINGER: Duration = Duration::from_millis(50);

/// Starts the runtime of a server. It starts though its store is down, and runs no code until that is back.
/// `policy_owner` is the name under which its policy is to be checked against the store.
pub async fn start(settings: Settings, policy_owner: Option<String>) -> anyhow::Result<Runtime> {
    let mut runtime = Runtime::start_without_store(settings).await?;
    match runtime.try_store(policy_owner).await {
        // An invoker shows nobody why a container has exited, so the answers have to say it.
        Err(_) if std::env::var_os("__OW_API_HOST").is_some() => {}
        opened => opened?,
    }
    Ok(runtime)
}

/// Serves `/init` and `/run` on the calling thread, which must be in a [`LocalSet`](tokio::task::LocalSet).
///
/// `stop` gives the time in which the activation that is then under way may finish.
pub async fn serve(
    listener: TcpListener,
    mut runtime: Runtime,
    stop: impl Future<Output = Duration>,
) -> io::Result<()> {
    // `trapeze dev` freezes an idle proxy, which must wake to see that `dev` has died.
    set_pdeathsig(Signal::SIGCONT)?;
    let ((queue, jobs), stopping) = (Queue::new(), Notify::new());
    let status = StatusRoutes::Proxy {
        metrics: runtime.metrics(),
        database: runtime.needed_store(),
    };
    let routes = |routes: &mut ServiceConfig| {
        status.add_to(routes);
        routes
            .app_data(Data::new(queue.clone()))
            .route("/init", web::post().to(post_init))
            .route("/run", web::post().to(post_run));
    };
    let listen = async {
        let grace = tokio::select! {
            failed = http::accept(listener, routes) => return failed,
            grace = stop => grace,
        };
        stopping.notify_one();
        sleep(grace).await;
        Ok(())
    };
    let outcome = tokio::select! {
        () = jobs.run_on(&mut runtime, &stopping) => Ok(()),
        outcome = listen => outcome,
    };
    tokio::join!(runtime.close(), sleep(LINGER));
    outcome
}

/// Does one `/init` and one `/run` without a server. The answer is the first's if that fails.
pub async fn serve_once(mut runtime: Runtime, init: Init, request: Request) -> Answer {
    if let Err(error) = runtime.load(init.into()).await {
        return answer::to_init(Err(error));
    }
    let (responder, response) = Responder::new();
    runtime.run(request, responder).await;
    runtime.close().await;
    response
        .await
        .map_or_else(answer::shutting_down, answer::to_run)
}

async fn post_init(queue: Data<Queue>, head: HttpRequest, payload: Payload) -> HttpResponse {
    let body = http::read_body(&head, payload).await;
    match body.and_then(|body| Init::parse(&body)) {
        Ok(init) => queue.init(init).await.into_http(),
        Err(refusal) => refusal.into_http(),
    }
}

async fn post_run(queue: Data<Queue>, head: HttpRequest, payload: Payload) -> HttpResponse {
    let body = http::read_body(&head, payload).await;
    match body.and_then(|body| run::parse(&body)) {
        Ok(request) => queue.run(request).await.into_http(),
        Err(refusal) => refusal.into_http(),
    }
}
