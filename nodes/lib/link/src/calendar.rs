//! Wall-clock time, in seconds since 1970.

use std::time::{SystemTime, UNIX_EPOCH};

pub(crate) const DAY: i64 = 86_400;

pub fn now() -> i64 {
    let since = SystemTime::now().duration_since(UNIX_EPOCH);
    since.map_or(0, |since| since.as_secs() as i64)
}

/// Whether a certificate that ends then has under 30 days left, and so is warned of.
pub fn expires_soon(until: i64) -> bool {
    until.saturating_sub(now()) < 30 * DAY
}

/// For people: `2027-03-01 12:00:00 UTC`.
pub fn utc(time: i64) -> String {
    format!("{} UTC", iso(time).replace('T', " "))
}

/// As XML writes it, without a zone: `2027-03-01T12:00:00`. Years past 9999 are cut off there.
pub(crate) fn iso(time: i64) -> String {
    let time = time.clamp(0, 253_402_300_799);
    let (mut days, seconds) = (time / DAY, time % DAY);
    let leap = |year: i64| i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0));
    let (mut year, mut month) = (1970, 1);
    while days >= 365 + leap(year) {
        days -= 365 + leap(year);
        year += 1;
    }
    for length in [31, 28 + leap(year), 31, 30, 31, 30, 31, 31, 30, 31, 30] {
        if days < length {
            break;
        }
        days -= length;
        month += 1;
    }
    let (day, hour, minute) = (days + 1, seconds / 3600, seconds / 60 % 60);
    format!(
        "{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{:02}",
        seconds % 60
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_agree_with_the_calendar() {
        assert_eq!(iso(-1), "1970-01-01T00:00:00");
        assert_eq!(iso(951_868_799), "2000-02-29T23:59:59");
        assert_eq!(iso(4_107_542_400), "2100-03-01T00:00:00");
        assert_eq!(utc(i64::MAX), "9999-12-31 23:59:59 UTC");
    }
}
