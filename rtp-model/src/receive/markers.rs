//! What a sender's marker bits are worth.

/// A wary receiver believes the markers after so many pictures, counted from a key frame.
const TRIAL_PICTURES: u8 = 8;

/// The marker should be on a picture's last packet. live555 sets it on every slice, and some
/// cameras on none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Markers {
    /// Each of so many pictures had one only at its end.
    OnTrial(u8),
    Trusted,
    /// A picture has gone on after one.
    False,
}

impl Markers {
    pub(super) fn on_picture(&mut self, key: bool) {
        if let Self::OnTrial(count) = self {
            *count += u8::from(key || *count > 0);
            if *count >= TRIAL_PICTURES {
                *self = Self::Trusted;
            }
        }
    }
}
