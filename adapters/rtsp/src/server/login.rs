//! Digest authentication of players (RFC 2617), in the form that every RTSP player knows.

use http_auth::parser::ChallengeParser;
use md5::{Digest, Md5};

use super::random;
use crate::wire::{Credentials, Request};

const REALM: &str = "mocha";

/// One connection's challenge. An answer is of no use on another connection.
#[derive(Debug)]
pub(super) struct Login {
    nonce: String,
    passed: bool,
}

impl Login {
    pub(super) fn new() -> Self {
        Self {
            nonce: format!("{:016x}{:016x}", random(), random()),
            passed: false,
        }
    }

    /// Whether the player has shown, now or before, that it has one of `users`' passwords.
    pub(super) fn admits(&mut self, request: &Request, users: &[Credentials]) -> bool {
        self.passed = self.passed || users.is_empty() || self.check(request, users) == Some(true);
        self.passed
    }

    /// The value of `WWW-Authenticate`. ffmpeg and live555 give up if SHA-256 is on offer.
    pub(super) fn challenge(&self) -> String {
        format!(r#"Digest realm="{REALM}", nonce="{}""#, self.nonce)
    }

    fn check(&self, request: &Request, users: &[Credentials]) -> Option<bool> {
        let header = request.headers.get("Authorization")?;
        let answer = ChallengeParser::new(header).next()?.ok()?;
        let field = |name: &str| {
            let mut fields = answer.params.iter();
            let (_, value) = fields.find(|(key, _)| key.eq_ignore_ascii_case(name))?;
            Some(value.to_unescaped())
        };
        let (name, uri, response) = (field("username")?, field("uri")?, field("response")?);
        let hash = |parts: &[&str]| format!("{:x}", Md5::digest(parts.join(":")));
        let proves = |user: &Credentials| {
            let secret = hash(&[&user.user, REALM, &user.password]);
            let expected = hash(&[&secret, &self.nonce, &hash(&[&request.method, &uri])]);
            // Hashed again, so that the time of the comparison tells nothing of `expected`.
            hash(&[&expected]) == hash(&[&response.to_ascii_lowercase()])
        };
        Some(users.iter().any(|user| user.user == name && proves(user)))
    }
}
