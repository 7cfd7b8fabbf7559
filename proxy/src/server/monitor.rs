//! `/health` and `/metrics`.

use std::sync::Arc;

use actix_web::HttpResponse;
use actix_web::web::{self, Data, ServiceConfig};
use trapeze_adapters::database::Database;
use trapeze_adapters::monitor::{self, CONTENT_TYPE, Metrics};

use super::respond;
use crate::Answer;

#[derive(Debug, Clone)]
pub enum Monitor {
    /// With its database, if it needs one.
    Proxy(Arc<Metrics>, Option<Database>),
    Worker(Database),
}

impl Monitor {
    pub(super) fn add_routes(&self, routes: &mut ServiceConfig) {
        routes
            .app_data(Data::new(self.clone()))
            .route("/health", web::get().to(health))
            .route("/metrics", web::get().to(metrics));
    }
}

async fn health(monitor: Data<Monitor>) -> HttpResponse {
    match &**monitor {
        Monitor::Proxy(_, Some(database)) | Monitor::Worker(database)
            if !monitor::answers(database).await =>
        {
            silent()
        }
        _ => respond(Answer::ok(r#"{"status":"ok"}"#)),
    }
}

async fn metrics(monitor: Data<Monitor>) -> HttpResponse {
    let text = match &**monitor {
        Monitor::Proxy(metrics, _) => Some(metrics.text()),
        Monitor::Worker(database) => monitor::backlog(database).await,
    };
    text.map_or_else(silent, |text| {
        HttpResponse::Ok().content_type(CONTENT_TYPE).body(text)
    })
}

fn silent() -> HttpResponse {
    respond(Answer::error(503, "The store does not answer."))
}
