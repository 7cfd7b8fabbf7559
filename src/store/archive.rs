//! `trapeze store export` and `import`.

use std::fs::File;
use std::io::{BufReader, BufWriter, Write, stdin, stdout};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use tempfile::NamedTempFile;
use trapeze_monitor::admin::{archive, tenant_archive};
use trapeze_monitor::database::Database;
use trapeze_policy::Tenant;

use super::erase::{labels_of, tenant_named};
use crate::policy::Subject;

#[derive(Args)]
pub struct Export {
    file: PathBuf,

    /// Export only this label, and the members of other families that share its parameters
    #[arg(long)]
    label: Option<String>,

    /// For --label, the policy file or an application's folder [default: the current folder]
    #[arg(long, env = "TRAPEZE_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
}

pub async fn export(database: &Database, arguments: Export) -> Result<()> {
    let (file, policy, mut tenant) = (arguments.file, Subject::named(arguments.policy), None);
    let loaded;
    if let Some(label) = &arguments.label {
        loaded = policy.load()?;
        let named = tenant.insert(tenant_named(&loaded, label)?);
        eprintln!("trapeze: exporting {}", labels_of(named));
    }
    let rows = write(database, tenant.as_ref(), &file).await;
    let rows = rows.with_context(|| format!("cannot export to {file:?}"))?;
    eprintln!("trapeze: exported {rows} rows of {database}");
    Ok(())
}

/// Writes the archive, and returns the number of rows. The file appears whole, and only its owner can read it.
async fn write(database: &Database, tenant: Option<&Tenant<'_>>, file: &Path) -> Result<u64> {
    let write = async |to: &mut dyn Write| {
        let mut to = BufWriter::new(to);
        let rows = match tenant {
            Some(tenant) => (tenant_archive::export(database, tenant, &mut to).await)
                .map_err(anyhow::Error::from_boxed)?,
            None => archive::export(database, &mut to).await?,
        };
        to.flush().map(|()| rows).map_err(anyhow::Error::from)
    };
    if file == Path::new("-") {
        return write(&mut stdout()).await;
    }
    ensure!(!file.exists(), "it exists already");
    let mut draft = NamedTempFile::new_in(Path::new(".").join(file.parent().unwrap_or(file)))?;
    let rows = write(&mut draft).await?;
    draft.as_file().sync_all()?;
    draft.persist_noclobber(file)?;
    Ok(rows)
}

pub async fn import(database: &Database, file: &Path) -> Result<()> {
    let rows = read(database, file).await;
    let rows = rows.with_context(|| format!("nothing was imported from {file:?}"))?;
    eprintln!("trapeze: imported {rows} rows into {database}");
    Ok(())
}

async fn read(database: &Database, file: &Path) -> Result<u64> {
    Ok(match file == Path::new("-") {
        true => archive::import(database, stdin().lock()).await?,
        false => archive::import(database, BufReader::new(File::open(file)?)).await?,
    })
}
