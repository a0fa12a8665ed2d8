//! Wall-clock time, in seconds since 1970.

use jiff::Timestamp;

pub(crate) const DAY: i64 = 86_400;

/// The time by this host's clock, in seconds since 1970.
pub fn now() -> i64 {
    Timestamp::now().as_second()
}

/// Whether a certificate that ends at this time has under 30 days left, when the nodes warn.
pub fn expires_soon(until: i64) -> bool {
    until.saturating_sub(now()) < 30 * DAY
}

/// A time for people to read: `2027-03-01 12:00:00 UTC`.
pub fn utc(time: i64) -> String {
    timestamp(time).strftime("%F %T UTC").to_string()
}

/// A time as XML writes it, without a zone: `2027-03-01T12:00:00`.
pub(crate) fn iso(time: i64) -> String {
    timestamp(time).strftime("%FT%T").to_string()
}

/// A peer can claim any time, so it is limited to the years 1970 to 9999.
fn timestamp(time: i64) -> Timestamp {
    Timestamp::from_second(time.max(0)).unwrap_or(Timestamp::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_agree_with_the_calendar() {
        assert_eq!(iso(-1), "1970-01-01T00:00:00");
        assert_eq!(iso(951_868_799), "2000-02-29T23:59:59");
        assert_eq!(iso(4_107_542_400), "2100-03-01T00:00:00");
        assert!(utc(i64::MAX).starts_with("9999-12-"));
    }
}
