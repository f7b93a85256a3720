//! The `$Identifier$` templates of DASH segment addresses.

use std::fmt::Write;

/// The widest padding that a template may ask for.
const MAX_WIDTH: usize = 32;
/// The longest address that a template may give.
const MAX_LENGTH: usize = 8192;

/// What a template's identifiers stand for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Values<'a> {
    pub(super) id: &'a str,
    pub(super) bandwidth: u64,
    pub(super) number: u64,
    pub(super) time: u64,
}

/// Fills in `template`. An unknown identifier or a bad format gives `None`.
pub(super) fn expand(template: &str, values: Values<'_>) -> Option<String> {
    let mut address = String::new();
    let mut rest = template;
    while let Some((text, tail)) = rest.split_once('$') {
        let (identifier, tail) = tail.split_once('$')?;
        let (name, width) = match identifier.split_once('%') {
            Some((name, "d")) => (name, 0),
            Some((name, format)) => (name, format.strip_suffix('d')?.parse().ok()?),
            None => (identifier, 0),
        };
        if width > MAX_WIDTH || address.len() > MAX_LENGTH {
            return None;
        }
        match name {
            "" => write!(address, "{text}$"),
            "RepresentationID" => write!(address, "{text}{}", values.id),
            "Bandwidth" => write!(address, "{text}{:0width$}", values.bandwidth),
            "Number" => write!(address, "{text}{:0width$}", values.number),
            "Time" => write!(address, "{text}{:0width$}", values.time),
            _ => return None,
        }
        .ok()?;
        rest = tail;
    }
    Some(address + rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn identifiers_are_replaced_and_padded() {
        let values = Values {
            id: "v1",
            bandwidth: 800,
            number: 7,
            time: 9000,
        };
        let template = "$RepresentationID$/$Bandwidth$-$Number%05d$-$Time$$$.m4s";
        assert_eq!(expand(template, values).unwrap(), "v1/800-00007-9000$.m4s");
        for broken in ["$Number", "$Other$", "$Number%0999999999d$", "$Number%5s$"] {
            assert_eq!(expand(broken, values), None, "{broken}");
        }
    }
}
