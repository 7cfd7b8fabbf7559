//! An OpenWhisk for one machine and one application. Each of its containers is a `trapeze proxy`.
//!
//! It runs on one thread, in a [`LocalSet`](tokio::task::LocalSet).

mod access;
mod accounts;
mod archive;
mod catalog;
mod container;
mod exchange;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod invoker;
mod pool;
mod processors;
mod records;
mod reload;
mod report;
mod rest;
mod samples;
mod semaphore;
mod server;
mod turns;
mod web;
mod web_reply;

use std::cell::RefCell;
use std::convert::Infallible;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::process::Command;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::TcpListener;
use trapeze_monitor::State;
use trapeze_monitor::clients::openwhisk::Host;
use trapeze_policy::Openings;

use access::Keys;
use accounts::Accounts;
use archive::Archive;
use catalog::Catalog;
use container::Launch;
use pool::Pool;
use processors::Processors;
use reload::Loader;
use samples::Samples;
use turns::Turns;

/// The only namespace has this name.
const NAMESPACE: &str = "guest";

#[derive(Debug)]
pub struct Settings {
    pub folder: PathBuf,
    pub listen: String,
    pub namespace_key: Option<String>,
    pub proxies: Option<usize>,
    pub worker: Option<crate::worker::Settings>,
    /// The actions may reach these, if the application has no policy.
    pub openings: Openings,
    /// This says whether requests are written to the actions' `warmup.json`.
    pub records_warmup: bool,
    pub state: State,
    /// This function makes a command that runs `trapeze`.
    pub trapeze: fn() -> Command,
}

/// A `Platform` holds the state that all requests share.
struct Platform {
    keys: Keys,
    catalog: RefCell<Catalog>,
    records: RefCell<Archive>,
    accounts: Rc<Accounts>,
    turns: Turns,
    processors: Processors,
    pool: Pool,
    samples: Samples,
}

/// Serves the application until `stop` completes.
pub async fn serve(settings: Settings, stop: impl Future<Output = ()>) -> Result<()> {
    let state = &settings.state;
    let keys = Keys::new(state, settings.namespace_key.as_deref())?;
    let mut loader = Loader::new(&settings, &keys.owner)?;
    let loaded = loader.load()?;
    loaded.app.label_order(state).adopt().await?;
    allow_many_files();

    let listener = TcpListener::bind(&settings.listen).await;
    let listener = listener.with_context(|| format!("cannot listen on {}", settings.listen))?;
    let address = listener.local_addr()?;
    let host = format!("http://{}", from_this_machine(address));
    let mut flags = settings.openings.flags();
    flags.extend(settings.records_warmup.then(|| "--log-samples".into()));
    let launch = Launch::new(settings.trapeze, &host, flags);
    let accounts = Rc::new(Accounts::new(state));
    let proxies = settings.proxies.unwrap_or_else(pool::usual_capacity);
    let users = accounts.clone();
    let platform = Rc::new(Platform {
        keys,
        catalog: RefCell::default(),
        records: RefCell::default(),
        turns: Turns::new(proxies, move || users.are_many()),
        processors: Processors::new(&accounts),
        pool: Pool::new(launch, proxies, &accounts),
        accounts,
        samples: Samples::default(),
    });
    let app = reload::install(&platform, loaded)?;
    // Whatever would keep every action from running is reported now (G12 in docs/security.md).
    platform.pool.try_one().await?;
    let settings_file = platform.keys.write_settings(state, &host)?;
    report::started(&app, &host, &settings_file);
    report::line(format_args!("listening on {address}"));

    let openwhisk = Host::new(&host, false)?.with_key(&platform.keys.owner);
    let outcome = tokio::select! {
        never = server::accept(listener, &platform) => match never {},
        never = age(&platform) => match never {},
        failed = reload::follow(&platform, loader, app, &settings, openwhisk) => failed,
        () = stop => Ok(()),
    };
    platform.pool.close().await;
    if let Some(worker) = &settings.worker {
        worker.hand_over(state).await;
    }
    state.database.close().await;
    outcome
}

async fn age(platform: &Platform) -> Infallible {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        platform.pool.age();
        platform.accounts.forget_idle();
    }
}

fn from_this_machine(mut address: SocketAddr) -> SocketAddr {
    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    address
}

/// Raises the limit on open files, as each proxy takes four descriptors. If the limit stays too
/// low, a start fails and says why.
fn allow_many_files() {
    if let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, soft.max(hard.min(65_536)), hard);
    }
}
