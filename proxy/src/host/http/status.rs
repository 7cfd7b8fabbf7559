//! The routes `/health` and `/metrics`.

use std::sync::Arc;

use actix_web::HttpResponse;
use actix_web::web::{self, Data, ServiceConfig};
use trapeze_monitor::database::Database;
use trapeze_monitor::metrics::{self, CONTENT_TYPE, Metrics};

use super::answer::Answer;

/// `StatusRoutes` says what `/health` and `/metrics` report on.
#[derive(Debug, Clone)]
pub enum StatusRoutes {
    /// A proxy reports its own metrics. Its health depends on its database, if it needs one.
    Proxy {
        metrics: Arc<Metrics>,
        database: Option<Database>,
    },
    /// A worker reports the backlog in its database.
    Worker(Database),
}

impl StatusRoutes {
    pub(crate) fn add_to(&self, routes: &mut ServiceConfig) {
        routes
            .app_data(Data::new(self.clone()))
            .route("/health", web::get().to(health))
            .route("/metrics", web::get().to(metrics));
    }
}

async fn health(status: Data<StatusRoutes>) -> HttpResponse {
    match &**status {
        StatusRoutes::Proxy {
            database: Some(database),
            ..
        }
        | StatusRoutes::Worker(database)
            if !metrics::answers(database).await =>
        {
            store_is_down()
        }
        _ => Answer::ok(r#"{"status":"ok"}"#).into_http(),
    }
}

async fn metrics(status: Data<StatusRoutes>) -> HttpResponse {
    let text = match &**status {
        StatusRoutes::Proxy { metrics, .. } => Some(metrics.text()),
        StatusRoutes::Worker(database) => metrics::backlog(database).await,
    };
    text.map_or_else(store_is_down, |text| {
        HttpResponse::Ok().content_type(CONTENT_TYPE).body(text)
    })
}

fn store_is_down() -> HttpResponse {
    Answer::error(503, "The store does not answer.").into_http()
}
