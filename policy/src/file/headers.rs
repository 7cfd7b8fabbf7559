//! The `headers` of an `[http]` table.

use super::Parsed;
use super::item::Item;
use crate::http::{AddedHeader, Piece, is_unreserved};
use crate::{SECRET_NAME_RULE, Scope, is_same_header, is_secret_name};

/// The shim sets or removes these headers itself.
const RESERVED: &str = "host content-length transfer-encoding connection keep-alive te trailer upgrade \
                        expect proxy-connection proxy-authorization accept-encoding range";
const FORM: &str =
    "write {secret:NAME}, or a parameter of \"accepts\" such as {org}; {{ and }} stand for braces";

pub(super) fn read_headers(table: &Item<'_>, accepts: &Scope) -> Parsed<Vec<AddedHeader>> {
    let mut headers: Vec<AddedHeader> = Vec::new();
    for entry in table.entries()? {
        let name = entry.key.to_ascii_lowercase();
        if name.is_empty() || name.len() > 256 || !name.chars().all(is_unreserved) {
            return Err(entry
                .key_error(format!("{:?} is not a header's name", entry.key))
                .help("use letters, digits and -"));
        }
        if RESERVED.split(' ').any(|it| is_same_header(it, &name)) {
            return Err(entry.key_error(format!("the shim controls the header {name:?} itself")));
        }
        if let Some(other) = headers.iter().find(|it| is_same_header(&it.name, &name)) {
            return Err(entry
                .key_error(format!("this is the same header as {:?}", other.name))
                .help("keep one of the two"));
        }
        let pieces = read_value(&entry, accepts)?;
        headers.push(AddedHeader { name, pieces });
    }
    Ok(headers)
}

fn read_value(item: &Item<'_>, accepts: &Scope) -> Parsed<Vec<Piece>> {
    let (mut rest, mut pieces) = (item.text()?.trim_matches(' '), Vec::new());
    if !rest.chars().all(|c| matches!(c, ' '..='~')) {
        return Err(item.error("a header's value is one line of printable ASCII"));
    }
    // This says whether the last id could run into the next.
    let mut is_id_open = false;
    while !rest.is_empty() {
        let (text, taken) = match rest.find(['{', '}']).unwrap_or(rest.len()) {
            0 if rest.starts_with("{{") || rest.starts_with("}}") => (&rest[..1], 2),
            length => (&rest[..length], length),
        };
        if taken > 0 {
            is_id_open &= text.chars().all(|c| is_unreserved(c) || c == '%');
            pieces.push(Piece::Text(text.into()));
            rest = &rest[taken..];
            continue;
        }
        let braced = rest.strip_prefix('{').and_then(|it| it.split_once('}'));
        let (name, after) =
            braced.ok_or_else(|| item.error("a brace has no partner").help(FORM))?;
        pieces.push(match name.strip_prefix("secret:") {
            Some(name) if is_secret_name(name) => Piece::Secret(name.into()),
            Some(_) => return Err(item.error(SECRET_NAME_RULE)),
            None if !accepts.parameters().any(|it| it == name) => {
                return Err(item
                    .error(format!("nothing gives {{{name}}} an id"))
                    .help(FORM));
            }
            None if std::mem::replace(&mut is_id_open, true) => {
                return Err(item
                    .error("different ids could give this header the same value")
                    .help("put a character such as / or : between two parameters"));
            }
            None => Piece::Id(name.into()),
        });
        rest = after;
    }
    Ok(pieces)
}
