//! `trapeze gg`: makes thunks from a build, runs them, and publishes their results.

use std::ffi::OsString;
use std::fs;
use std::io::{Write, stdin, stdout};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::RangedU64ValueParser;
use clap::{Args, Subcommand};
use trapeze_gg::client::{Build, Options, Remote, Settings};
use trapeze_gg::{Hash, Recipe, Workspace, infer, service};

#[derive(Subcommand)]
pub enum Command {
    /// Write the build service, an application for `trapeze dev` or `trapeze deploy`
    Service { app: PathBuf },
    /// Mark this folder as the top of a project. Otherwise that is where `infer` first runs
    Init,
    /// Run a build, such as make, with thunks in place of what the compiler would write
    Infer {
        #[arg(required = true, trailing_var_arg = true, allow_hyphen_values = true)]
        command: Vec<OsString>,
    },
    /// Make the thunk of any command, with a placeholder for each output, and print its hash
    Thunk(Thunk),
    /// Run the thunks behind placeholders, and put their values in place
    Force {
        /// Files, or folders whose programs and shared libraries are wanted
        #[arg(required = true)]
        targets: Vec<PathBuf>,

        /// Run them on this machine, in no sandbox
        #[arg(long)]
        local: bool,

        /// Print the counts as JSON, on standard output
        #[arg(long)]
        json: bool,

        #[command(flatten)]
        builder: Builder,
    },
    /// Give every tenant these files, and the cached results of the thunks that made them
    Publish {
        #[arg(required = true)]
        files: Vec<PathBuf>,

        #[command(flatten)]
        builder: Builder,
    },
    /// Write a blob from the service to standard output
    Get {
        hash: Hash,

        #[command(flatten)]
        service: Service,
    },
    /// Print the hash of a file
    Hash { file: PathBuf },
    /// One of the service's actions
    #[command(hide = true)]
    Action { name: String },
}

#[derive(Args)]
pub struct Thunk {
    /// A file that the command reads. It may be a placeholder
    #[arg(long, short, value_name = "FILE")]
    input: Vec<PathBuf>,

    /// A file that it writes
    #[arg(long, short, value_name = "FILE", required = true)]
    output: Vec<PathBuf>,

    /// A variable of its environment, which otherwise has only PATH
    #[arg(long, short, value_name = "NAME=VALUE")]
    env: Vec<String>,

    #[arg(required = true, last = true)]
    command: Vec<String>,
}

#[derive(Args)]
pub struct Builder {
    /// Thunks at one time [default: one for each processor]
    #[arg(long, short, value_name = "COUNT",
          value_parser = RangedU64ValueParser::<usize>::new().range(1..=10_000))]
    jobs: Option<usize>,

    /// Use no result that another tenant has published
    #[arg(long)]
    own_results: bool,

    #[command(flatten)]
    service: Service,
}

#[derive(Args)]
pub struct Service {
    /// The OpenWhisk, or `trapeze dev`, that has the build service
    #[arg(
        long,
        value_name = "HOST",
        env = "TRAPEZE_APIHOST",
        default_value = "http://127.0.0.1:3233"
    )]
    apihost: String,

    /// The namespace that it is deployed in
    #[arg(
        long,
        value_name = "NAME",
        env = "TRAPEZE_NAMESPACE",
        default_value = "guest"
    )]
    namespace: String,

    /// The tenant's bearer token. Other users can see a command line
    #[arg(long, env = "TRAPEZE_TOKEN", hide_env_values = true)]
    token: Option<String>,

    /// For how long to try again while the service is unavailable
    #[arg(long = "patience", value_name = "TIME", default_value = "30s", value_parser = crate::options::parse_time)]
    retry_timeout: Duration,

    /// When to start a thunk again that OpenWhisk has stopped waiting for. Keep it above the action's timeout
    #[arg(long, value_name = "TIME", default_value = "6m", value_parser = crate::options::parse_time)]
    lost_after: Duration,

    /// Accept any certificate from it
    #[arg(long, env = "TRAPEZE_INSECURE")]
    insecure: bool,
}

pub async fn execute(command: Command) -> Result<ExitCode> {
    let here = Path::new(".");
    match command {
        Command::Service { app } => write_service(&app)?,
        Command::Init => Workspace::create(here).map(drop)?,
        Command::Infer { command } => {
            let summary = infer::run(
                &Workspace::around(here)?,
                &std::env::current_exe()?,
                &command,
            )?;
            let (modelled, local, log) = (summary.modelled, summary.local, summary.log.display());
            eprintln!("gg: {modelled} commands became thunks, and {local} ran here; see {log}");
            let code = summary
                .status
                .code()
                .and_then(|code| u8::try_from(code).ok());
            return Ok(code.map_or(ExitCode::FAILURE, ExitCode::from));
        }
        Command::Thunk(thunk) => crate::print(thunk.write(here)?)?,
        Command::Force {
            targets,
            local,
            json,
            builder,
        } => {
            let build = builder.build(&targets, local)?;
            build.force(&targets).await?;
            match json {
                true => crate::print(serde_json::json!(build.tally()))?,
                false => eprintln!("gg: {}", build.tally()),
            }
        }
        Command::Publish { files, builder } => {
            let published = builder.build(&files, false)?.publish(&files).await?;
            let (blobs, results) = (published.blobs, published.results);
            eprintln!("gg: every tenant can now read {blobs} blobs and {results} results");
        }
        Command::Get { hash, service } => {
            service.remote()?.download(&hash, &mut stdout()).await?;
            stdout().flush()?;
        }
        Command::Hash { file } => crate::print(Hash::of_file(&file)?)?,
        Command::Action { name } => crate::print(service::answer(&name, stdin()))?,
    }
    Ok(ExitCode::SUCCESS)
}

fn write_service(app: &Path) -> Result<()> {
    trapeze_application::init::write_files(app, &service::FILES)?;
    crate::print(format_args!(
        "wrote {0}\n\nRun `trapeze dev {0}`, and give each tenant a token:\n\n  \
         export TRAPEZE_TOKEN=$(trapeze token --policy {0}/policy.toml --label tenant:alice)",
        app.display()
    ))
}

impl Thunk {
    fn write(&self, here: &Path) -> Result<Hash> {
        let workspace = Workspace::around(here)?;
        let mut recipe = Recipe::new(&workspace, here)?;
        for input in &self.input {
            recipe.input(input)?;
        }
        for pair in &self.env {
            let split = pair.split_once('=');
            let (name, value) = split.with_context(|| format!("--env {pair:?} has no ="))?;
            recipe.variable(name, value);
        }
        let program = match self.command[0].contains('/') {
            true => PathBuf::from(&self.command[0]),
            false => infer::find_program(&self.command[0])?,
        };
        recipe.finish(&program, &self.command, &self.output)
    }
}

impl Builder {
    /// Sets up a build in the project that holds the first of `files`.
    fn build(self, files: &[PathBuf], is_local: bool) -> Result<Rc<Build>> {
        let first = files.first().context("name a file")?;
        let first = fs::canonicalize(first).with_context(|| format!("cannot find {first:?}"))?;
        let folder = first.parent().filter(|_| !first.is_dir()).unwrap_or(&first);
        let processors = || std::thread::available_parallelism().map_or(1, Into::into);
        let options = Options {
            remote: (!is_local).then(|| self.service.remote()).transpose()?,
            jobs: self.jobs.unwrap_or_else(processors),
            trusts_public_results: !self.own_results,
            shows_progress: true,
        };
        Ok(Build::new(Workspace::around(folder)?, options))
    }
}

impl Service {
    fn remote(self) -> Result<Remote> {
        Remote::new(Settings {
            host: self.apihost,
            namespace: self.namespace,
            token: self.token.filter(|token| !token.is_empty()),
            trusts_any_certificate: self.insecure,
            retry_timeout: self.retry_timeout,
            lost_after: self.lost_after,
        })
    }
}
