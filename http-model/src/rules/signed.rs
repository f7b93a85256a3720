//! What a signed request shows of its signature.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::NaiveDateTime;
use http::{HeaderMap, header};
use percent_encoding::percent_decode_str;

use super::key;

/// The names under which signers put the end of a URL's life, in seconds since 1970.
const ENDS: [&str; 11] = [
    "deadline",
    "e",
    "end",
    "endtime",
    "exp",
    "expiration",
    "expire",
    "expires",
    "expiry",
    "validto",
    "validuntil",
];

/// When the URL `target` stops working, since 1970, if it shows that.
///
/// The forms are those of CloudFront, S3, Google Cloud Storage, Azure, Akamai, nginx's
/// `secure_link` and JSON Web Tokens. A life with no readable start may end at once.
pub fn expiry(target: &str) -> Option<Duration> {
    let decode = |text| percent_decode_str(text).decode_utf8_lossy();
    let pairs = || key::parameters(target).filter_map(|each| each.split_once('='));
    let seconds = pairs().filter_map(|(name, value)| {
        let (name, value) = (name.to_ascii_lowercase(), decode(value));
        if let Some(signer) = name.strip_suffix("-expires") {
            let date = format!("{signer}-date");
            let start = pairs().find(|(name, _)| name.eq_ignore_ascii_case(&date));
            let start = start.and_then(|(_, start)| time(start, "%Y%m%dT%H%M%SZ"));
            let life: u64 = value.parse().ok()?;
            return Some(start.unwrap_or_default().saturating_add(life));
        }
        match &*name {
            "se" => time(&value, "%Y-%m-%dT%H:%M:%SZ").or_else(|| time(&value, "%Y-%m-%dT%H:%MZ")),
            name if ENDS.contains(&name) => epoch(&value),
            _ => within_token(&value),
        }
    });
    seconds.min().map(Duration::from_secs)
}

/// The end in a token such as `st=1~exp=2~hmac=3`, or in base64 of JSON.
fn within_token(token: &str) -> Option<u64> {
    let after = |text: &str, name: &str| {
        let rest = text.split_once(name)?.1;
        epoch(&rest[rest.find(|each: char| each.is_ascii_digit())?..])
    };
    after(token, "exp=").or_else(|| {
        let json = token.split('.').filter(|part| part.starts_with("ey"));
        json.into_iter().find_map(|part| {
            // CloudFront has an alphabet of its own, in which `_` pads and `~` is the last digit.
            let part = part.trim_end_matches(['=', '_']).replace('~', "_");
            let json = String::from_utf8(URL_SAFE_NO_PAD.decode(part).ok()?).ok()?;
            after(&json, "\"DateLessThan\"").or_else(|| after(&json, "\"exp\""))
        })
    })
}

/// The time at the start of `text`, if it has the ten digits of seconds or the 13 of milliseconds.
fn epoch(text: &str) -> Option<u64> {
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    matches!(digits, 10 | 13).then(|| text[..10].parse().ok())?
}

fn time(text: &str, format: &str) -> Option<u64> {
    let time = NaiveDateTime::parse_from_str(text, format).ok()?;
    time.and_utc().timestamp().try_into().ok()
}

/// Whether a signature lists `Range` among the fields that it covers.
pub fn covers_range(target: &str, headers: &HeaderMap) -> bool {
    let fields = [header::AUTHORIZATION.as_str(), "signature-input"].into_iter();
    let fields = fields.filter_map(|name| headers.get(name)?.to_str().ok());
    headers.contains_key(header::RANGE)
        && fields.chain(key::parameters(target)).any(|text| {
            let text = percent_decode_str(text).decode_utf8_lossy().to_lowercase();
            let list = text.split_once("signedheaders=").or(text.split_once("=("));
            list.is_some_and(|(_, list)| {
                (list.split([';', ',', ' ', '"', ')'])).any(|name| name == "range")
            })
        })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::fields::parse;

    /// 2027-01-15T08:00:00Z, by `date -u -d @1800000000`.
    const END: u64 = 1_800_000_000;

    #[test]
    fn each_signers_form_gives_the_same_end() {
        let json = |text: &str| URL_SAFE_NO_PAD.encode(text);
        let policy =
            r#"{"Statement":[{"Condition":{"DateLessThan":{"AWS:EpochTime":1800000000}}}]}"#;
        for query in [
            "Expires=1800000000&Signature=x",
            "md5=x&e=1800000000",
            "expires=1800000000999",
            "X-Amz-Date=20270115T070000Z&X-Amz-Expires=3600",
            "x-goog-expires=60&x-goog-date=20270115T075900Z",
            "sv=1&se=2027-01-15T08%3A00%3A00Z",
            "hdnts=st%3D1700000000~exp%3D1800000000~acl%3D%2F*",
            &format!("Policy={}__", json(policy)),
            &format!(
                "t={}.{}.x",
                json(r#"{"alg":"a"}"#),
                json(r#"{"exp":1800000000}"#)
            ),
        ] {
            let found = expiry(&format!("/a?{query}"));
            assert_eq!(found, Some(Duration::from_secs(END)), "{query}");
        }
        for query in ["", "e=5", "v=1800000000", "end=90&se=x", "t=eyé"] {
            assert_eq!(expiry(&format!("/a?{query}")), None, "{query}");
        }
    }

    #[test]
    fn only_a_listed_range_is_signed() {
        for (target, signature, signed) in [
            ("/a?X-Amz-SignedHeaders=host%3Brange", "", true),
            ("/a?X-Amz-SignedHeaders=host", "", false),
            (
                "/a",
                "authorization: AWS4 SignedHeaders=range;host, Signature=1",
                true,
            ),
            ("/a", "signature-input: s=(\"@path\" \"range\")", true),
            ("/a", "authorization: Bearer range", false),
        ] {
            let headers = parse(&format!("range: bytes=0-1\n{signature}"));
            assert_eq!(
                covers_range(target, &headers),
                signed,
                "{target} {signature}"
            );
        }
    }
}
