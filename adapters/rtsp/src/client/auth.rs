//! Answers Basic and Digest challenges.

use http_auth::digest::Qop;
use http_auth::{PasswordClient, PasswordParams};
use md5::{Digest, Md5};

use crate::wire::{Credentials, Request, Response};

#[derive(Debug)]
pub(super) struct Authenticator {
    credentials: Option<Credentials>,
    challenge: Option<PasswordClient>,
}

impl Authenticator {
    pub(super) fn new(credentials: Option<Credentials>) -> Self {
        Self {
            credentials,
            challenge: None,
        }
    }

    /// Takes the strongest challenge of a 401. Returns whether another try can answer it.
    pub(super) fn challenged(&mut self, response: &Response) -> bool {
        if response.status != 401 || self.credentials.is_none() {
            return false;
        }
        let offers = response.headers.all("WWW-Authenticate");
        let builder = offers.fold(PasswordClient::builder(), |b, offer| b.challenges(offer));
        self.challenge = builder.build().ok();
        self.challenge.is_some()
    }

    /// Whether the server has asked for credentials.
    pub(super) fn was_challenged(&self) -> bool {
        self.challenge.is_some()
    }

    pub(super) fn sign(&mut self, request: &mut Request) {
        let (Some(challenge), Some(credentials)) = (&mut self.challenge, &self.credentials) else {
            return;
        };
        // Given a body, `http-auth` prefers `auth-int`, and hashes the body where the body's hash
        // belongs (RFC 7616, section 3.4.3). So it gets that hash, and only if there is no choice.
        let needs_body = matches!(challenge, PasswordClient::Digest(d) if !(d.qop() & Qop::Auth));
        let body = needs_body.then(|| format!("{:x}", Md5::digest(&request.body)));
        let answer = challenge.respond(&PasswordParams {
            username: &credentials.user,
            password: &credentials.password,
            uri: &request.url,
            method: &request.method,
            body: body.as_deref().map(str::as_bytes),
        });
        match answer {
            Ok(answer) => request.headers.set("Authorization", answer),
            Err(cause) => tracing::warn!("cannot answer the server's challenge: {cause}"),
        }
    }
}
