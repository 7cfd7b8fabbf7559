//! The HTTP server on which a host serves its routes.

mod answer;
mod connections;
mod status;

use std::cell::Cell;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use actix_http::{HttpService, KeepAlive, Protocol};
use actix_service::{Service, ServiceFactory, map_config};
use actix_web::body::{BodyStream, to_bytes_limited};
use actix_web::dev::AppConfig;
use actix_web::web::{self, Bytes, Payload, ServiceConfig};
use actix_web::{App, HttpRequest, HttpResponse};
use futures_util::StreamExt;
use tokio::net::{TcpListener, TcpStream};

use crate::size::Size;
pub use answer::Answer;
pub use connections::{Connection, ConnectionLimits};
pub use status::StatusRoutes;

/// A request's body may be this large, which leaves room for the 48 MB of code that OpenWhisk allows.
const MAX_BODY: Size = Size::megabytes(64);
const CONNECTION_LIMITS: ConnectionLimits = ConnectionLimits {
    // The invoker may keep its connection for as long as an idle container, which is 10 minutes.
    idle_seconds: 11 * 60,
    waiting: 128,
    bytes: MAX_BODY.0 as usize,
};

/// Serves only `/health` and `/metrics`.
pub async fn serve_status(listener: TcpListener, status: StatusRoutes) -> io::Result<()> {
    accept(listener, |routes| status.add_to(routes)).await
}

/// Serves `routes` on the calling thread, which must be in a [`LocalSet`](tokio::task::LocalSet). actix's
/// own server would add two threads, and two wake-ups to every request.
pub(super) async fn accept(
    listener: TcpListener,
    routes: impl FnOnce(&mut ServiceConfig),
) -> io::Result<()> {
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
    match CONNECTION_LIMITS.accept(listener, serve).await {}
}

async fn no_route() -> HttpResponse {
    let message = "No such route; there are POST /init, POST /run, GET /health and GET /metrics.";
    Answer::error(404, message).into_http()
}

/// Reads a request's whole body, or gives the refusal.
pub(super) async fn read_body(head: &HttpRequest, mut payload: Payload) -> Result<Bytes, Answer> {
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
