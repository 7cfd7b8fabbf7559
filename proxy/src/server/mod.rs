//! `/init` and `/run` over HTTP.

mod connections;
mod monitor;

use std::cell::Cell;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use actix_http::{HttpService, KeepAlive, Protocol};
use actix_service::{Service, ServiceFactory, map_config};
use actix_web::body::{BodyStream, to_bytes_limited};
use actix_web::dev::AppConfig;
use actix_web::http::StatusCode;
use actix_web::web::{self, Bytes, Data, Payload, ServiceConfig};
use actix_web::{App, HttpRequest, HttpResponse};
use futures_util::StreamExt;
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::time::sleep;

use crate::runtime::Queue;
use crate::{Answer, Init, Run, Runtime, Size};
pub use connections::{Connection, Patience};
pub use monitor::Monitor;

/// OpenWhisk allows 48 MB of code.
const MAX_BODY: Size = Size::megabytes(64);
const PATIENCE: Patience = Patience {
    // The invoker may keep its connection for as long as an idle container, which is 10 minutes.
    idle_seconds: 11 * 60,
    waiting: 128,
    bytes: MAX_BODY.0 as usize,
};
/// For the last answers to leave.
const LINGER: Duration = Duration::from_millis(50);

/// Serves on the calling thread, which must be in a [`LocalSet`](tokio::task::LocalSet). actix's
/// own server would add two threads, and two wake-ups to every request.
///
/// `stop` gives the time in which the activation that is then under way may finish.
pub async fn serve(
    listener: TcpListener,
    mut runtime: Runtime,
    stop: impl Future<Output = Duration>,
) -> io::Result<()> {
    // `trapeze dev` freezes an idle proxy, which must wake to see that `dev` has died.
    set_pdeathsig(Signal::SIGCONT)?;
    let ((queue, jobs), monitor, stopping) = (Queue::new(), runtime.monitor(), Notify::new());
    let routes = |routes: &mut ServiceConfig| {
        monitor.add_routes(routes);
        routes
            .app_data(Data::new(queue.clone()))
            .route("/init", web::post().to(init))
            .route("/run", web::post().to(run));
    };
    let listen = async {
        let grace = tokio::select! {
            failed = accept(listener, routes) => return failed,
            grace = stop => grace,
        };
        stopping.notify_one();
        sleep(grace).await;
        Ok(())
    };
    let outcome = tokio::select! {
        () = runtime.serve(jobs, &stopping) => Ok(()),
        outcome = listen => outcome,
    };
    tokio::join!(runtime.close(), sleep(LINGER));
    outcome
}

/// Only `/health` and `/metrics`.
pub async fn serve_monitor(listener: TcpListener, monitor: Monitor) -> io::Result<()> {
    accept(listener, |routes| monitor.add_routes(routes)).await
}

async fn accept(listener: TcpListener, routes: impl FnOnce(&mut ServiceConfig)) -> io::Result<()> {
    let app = App::new()
        .configure(routes)
        .default_service(web::to(no_route))
        .wrap_fn(|request, routes| {
            let connection = request.conn_data::<Connection>().cloned();
            connection.iter().for_each(Connection::begin);
            let answering = routes.call(request);
            async move {
                let response = answering.await;
                connection.inspect(|it| it.answer(0));
                response
            }
        });
    let newest = Rc::new(Cell::new(None::<Connection>));
    let handed_over = newest.clone();
    // actix's own timers would all fire at once in a container that has been frozen.
    let factory = HttpService::<TcpStream, _, _>::build()
        .keep_alive(KeepAlive::Os)
        .client_request_timeout(Duration::ZERO)
        .on_connect_ext(move |_, data| drop(handed_over.take().map(|it| data.insert(it))))
        .finish(map_config(app, |()| AppConfig::default()));
    let service = factory.new_service(()).await;
    let service = service.map_err(|()| io::Error::other("the routes did not load"))?;
    let serve = |stream, connection| {
        newest.set(Some(connection));
        service.call((stream, Protocol::Http1, None))
    };
    match PATIENCE.accept(listener, serve).await {}
}

async fn init(queue: Data<Queue>, head: HttpRequest, payload: Payload) -> HttpResponse {
    let request = read(&head, payload)
        .await
        .and_then(|body| Init::parse(&body));
    respond(match request {
        Ok(init) => queue.init(init).await,
        Err(refusal) => refusal,
    })
}

async fn run(queue: Data<Queue>, head: HttpRequest, payload: Payload) -> HttpResponse {
    let request = read(&head, payload)
        .await
        .and_then(|body| Run::parse(&body));
    respond(match request {
        Ok(run) => queue.run(run).await,
        Err(refusal) => refusal,
    })
}

async fn no_route() -> HttpResponse {
    let message = "No such route; there are POST /init, POST /run, GET /health and GET /metrics.";
    respond(Answer::error(404, message))
}

async fn read(head: &HttpRequest, mut payload: Payload) -> Result<Bytes, Answer> {
    let connection = head.conn_data::<Connection>();
    let counted = (&mut payload).inspect(|piece| {
        if let (Some(connection), Ok(piece)) = (connection, piece) {
            connection.receive(piece.len());
        }
    });
    let Ok(body) = to_bytes_limited(BodyStream::new(counted), MAX_BODY.bytes()).await else {
        // A client that is still sending would see a broken pipe instead of the reason.
        while let Some(Ok(_)) = payload.next().await {}
        let message = format!("The request is larger than {MAX_BODY}.");
        return Err(Answer::error(413, message));
    };
    connection.inspect(|it| it.work());
    body.map_err(|error| Answer::error(400, format!("The request is incomplete: {error}.")))
}

/// The body is whole, so it gets the `Content-Length` that the invoker insists on.
fn respond(answer: Answer) -> HttpResponse {
    let status = StatusCode::from_u16(answer.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    HttpResponse::build(status)
        .content_type("application/json")
        .body(answer.body)
}
