//! The system's files that sandboxed programs need to read.

use std::fs;
use std::path::{Path, PathBuf};

/// Lists the system's programs and libraries, and the public parts of `/etc` that they read.
pub fn system_paths() -> Vec<PathBuf> {
    const PATHS: &[&str] = &[
        "/bin",
        "/lib",
        "/lib32",
        "/lib64",
        "/sbin",
        "/usr",
        "/etc/alternatives",
        "/etc/chromium.d",
        "/etc/fonts",
        "/etc/gai.conf",
        "/etc/gnutls/config",
        "/etc/group",
        "/etc/host.conf",
        "/etc/hosts",
        "/etc/ld.so.cache",
        "/etc/ld.so.conf",
        "/etc/ld.so.conf.d",
        "/etc/locale.alias",
        "/etc/localtime",
        "/etc/magic",
        "/etc/mime.types",
        "/etc/nsswitch.conf",
        "/etc/os-release",
        "/etc/passwd",
        "/etc/perl",
        "/etc/pki/ca-trust/extracted",
        "/etc/pki/tls/certs",
        "/etc/protocols",
        "/etc/services",
        "/etc/ssl/certs",
        "/etc/ssl/openssl.cnf",
        "/etc/timezone",
        "/var/cache/fontconfig",
    ];
    const VERSIONED_IN_ETC: [&str; 2] = ["python3", "ImageMagick-"];

    let in_etc = entries(Path::new("/etc"));
    let named = |stem| in_etc.iter().filter(move |path| name_begins(path, stem));
    let versioned = VERSIONED_IN_ETC.into_iter().flat_map(named).cloned();
    // Java's folder `management` is where its passwords for JMX go.
    let of_java = named("java-").flat_map(|folder| entries(folder));
    let of_java = of_java.map(|path| match path.ends_with("management") {
        true => path.join("management.properties"),
        false => path,
    });
    PATHS
        .iter()
        .map(PathBuf::from)
        .chain(versioned)
        .chain(of_java)
        .filter(|path| path.exists())
        .collect()
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let listed = fs::read_dir(folder).into_iter().flatten().flatten();
    listed.map(|entry| entry.path()).collect()
}

fn name_begins(path: &Path, stem: &str) -> bool {
    let name = path.file_name().unwrap_or_default();
    name.as_encoded_bytes().starts_with(stem.as_bytes())
}
