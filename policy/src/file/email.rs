//! The `[email]` table.

use super::Parsed;
use super::item::Item;
use super::references::read_label;
use crate::label::TOP;
use crate::order::Order;
use crate::{EmailRules, Grants, Label, Mailbox, is_plain_address};

const MAX_TEXT_BYTES: usize = 254;

pub(super) fn read_email(order: &Order, table: &Item<'_>) -> Parsed<EmailRules> {
    let section = table.section(&["sender", "sender_label", "from", "headers"])?;
    let sender = match (section.get("sender"), section.get("sender_label")) {
        (Some(address), label) => Some(Mailbox {
            address: read_text(address, is_plain_address, "bounces@example.com")?,
            reader: Grants::only(label.map_or(Ok(Label::named(TOP)), |it| read_label(order, it))?),
        }),
        (None, Some(stray)) => {
            return Err(stray
                .key_error("there is no sender to have this label")
                .help("add sender = \"ADDRESS\""));
        }
        (None, None) => None,
    };
    let from = section
        .get("from")
        .map(|item| read_text(item, is_author, "Shop <shop@example.com>"));
    let headers = section.get("headers").map(Item::one_or_many);
    let headers = headers.iter().flatten();
    Ok(EmailRules {
        sender,
        from: from.transpose()?,
        headers: headers
            .map(|item| read_text(item, is_header_name, "List-Unsubscribe"))
            .collect::<Parsed<_>>()?,
    })
}

fn read_text(item: &Item<'_>, is_valid: fn(&str) -> bool, example: &str) -> Parsed<String> {
    let text = item.text()?;
    if text.len() <= MAX_TEXT_BYTES && is_valid(text) {
        return Ok(text.into());
    }
    Err(item
        .error(format!("{text:?} is not usable as {:?}", item.key))
        .help(format!("write it in ASCII, such as {example:?}")))
}

fn is_author(text: &str) -> bool {
    let bracketed = text.strip_suffix('>').and_then(|rest| rest.split_once('<'));
    let (name, address) = bracketed.unwrap_or(("", text));
    is_plain_address(address) && name.chars().all(|c| c == ' ' || c.is_ascii_graphic())
}

fn is_header_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
}
