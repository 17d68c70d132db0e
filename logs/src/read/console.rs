//! What a console adds to a log: colours, and the banners of a boot.

/// What boot ROMs and kernels print once at each start.
const BANNERS: [&[u8]; 3] = [b"rst:0x", b"*** Booting Zephyr", b"*** Booting nRF Connect"];

/// What a line turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reading {
    Foreign,
    Understood,
    /// It holds something that looks like a record and is none.
    Unreadable,
}

impl Reading {
    /// For a line that has the marks of a record.
    pub fn of_record(parsed: Option<()>) -> Self {
        parsed.map_or(Self::Unreadable, |()| Self::Understood)
    }

    pub fn understood_if(understood: bool) -> Self {
        if understood { Self::Understood } else { Self::Foreign }
    }
}

pub(super) fn is_boot_banner(line: &[u8]) -> bool {
    BANNERS.iter().any(|banner| memchr::memmem::find(line, banner).is_some())
}

/// The line without the codes that colour text or clear the rest of the line, and with plain spaces
/// for a web page's. Other escape codes stay, since they may be part of a name, and are made
/// harmless when that is shown.
#[inline]
pub(super) fn without_colours<'a>(line: &'a [u8], plain: &'a mut Vec<u8>) -> &'a [u8] {
    if memchr::memchr2(0x1b, 0xa0, line).is_none() {
        return line;
    }
    plain.clear();
    let mut rest = line;
    while let Some(byte) = rest.split_off_first() {
        let is_parameter = |byte: &&u8| matches!(byte, b'0'..=b'9' | b';' | b':');
        let code = rest.strip_prefix(b"[").filter(|_| *byte == 0x1b);
        match code.map(|code| &code[code.iter().take_while(is_parameter).count()..]) {
            Some([b'm' | b'K', after @ ..]) => {
                // The code may be all that parts a number from the next output.
                if plain.last().is_some_and(u8::is_ascii_alphanumeric)
                    && after.first().is_some_and(u8::is_ascii_alphanumeric)
                {
                    plain.push(b' ');
                }
                rest = after;
            }
            _ if (*byte, rest.first()) == (0xc2, Some(&0xa0)) => {
                plain.push(b' ');
                rest = &rest[1..];
            }
            _ => plain.push(*byte),
        }
    }
    plain.trim_ascii()
}
