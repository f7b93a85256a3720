//! The key under which a request's object is stored.

use std::borrow::Cow;

use super::cmcd;

/// Makes keys: the path and query, less the query parameters that do not choose the content.
#[derive(Clone, Debug, Default)]
pub struct Keys {
    ignored: Vec<String>,
}

impl Keys {
    /// Leaves out the parameters named in `ignored`, and always CMCD.
    pub fn new(ignored: Vec<String>) -> Self {
        Self { ignored }
    }

    /// The names that were given to [`new`](Self::new).
    pub fn ignored(&self) -> &[String] {
        &self.ignored
    }

    fn ignores(&self, parameter: &str) -> bool {
        let name = name_of(parameter);
        name == cmcd::PARAMETER || self.ignored.iter().any(|ignored| ignored == name)
    }

    /// The key of a path and query. Nothing is decoded or reordered: only the origin knows which
    /// spellings mean the same.
    pub fn of<'a>(&self, target: &'a str) -> Cow<'a, str> {
        without(target, |parameter| self.ignores(parameter))
    }

    /// The target for `key`, with the tokens that a viewer sent in its request for `target`.
    pub fn with_tokens_of(&self, key: &str, target: &str) -> String {
        let tokens = parameters(target)
            .filter(|each| self.ignores(each) && name_of(each) != cmcd::PARAMETER);
        with_parameters(key, tokens)
    }
}

/// A target without the query parameters that are `unwanted`.
pub fn without(target: &str, unwanted: impl Fn(&str) -> bool) -> Cow<'_, str> {
    match target.split_once('?') {
        Some((path, query)) if query.split('&').any(&unwanted) => Cow::Owned(with_parameters(
            path,
            query.split('&').filter(|each| !unwanted(each)),
        )),
        _ => Cow::Borrowed(target),
    }
}

/// The `name=value` parts of a target's query.
pub fn parameters(target: &str) -> impl Iterator<Item = &str> {
    let query = target.split_once('?').map(|(_, query)| query);
    query.into_iter().flat_map(|query| query.split('&'))
}

fn name_of(parameter: &str) -> &str {
    parameter
        .split_once('=')
        .map_or(parameter, |(name, _)| name)
}

fn with_parameters<'a>(target: &str, parameters: impl Iterator<Item = &'a str>) -> String {
    parameters.fold(target.to_owned(), |mut target, parameter| {
        target.push(if target.contains('?') { '&' } else { '?' });
        target + parameter
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_named_parameters_leave_the_key() {
        let keys = Keys::new(vec!["token".into()]);
        assert_eq!(keys.of("/a?token=1&b=2&CMCD=x&tokens=3"), "/a?b=2&tokens=3");
        assert_eq!(keys.of("/a?token"), "/a");
        assert_eq!(keys.of("/a%2f?c=1&b=token"), "/a%2f?c=1&b=token");
    }

    #[test]
    fn a_prefetch_borrows_tokens_but_not_cmcd() {
        let keys = Keys::new(vec!["token".into()]);
        let target = keys.with_tokens_of("/2.ts?v=1", "/1.ts?v=0&CMCD=x&token=t");
        assert_eq!(target, "/2.ts?v=1&token=t");
    }
}
