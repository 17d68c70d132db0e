//! One line of the log, built on the stack. `core::fmt` would cost firmware more flash and stack.

const LONGEST_NUMBER: usize = "0x".len() + usize::BITS as usize / 4;
const LONGEST_LINE: usize = ">   align  call \n".len() + 4 * LONGEST_NUMBER;

pub(crate) struct Line {
    bytes: [u8; LONGEST_LINE],
    length: usize,
}

impl Line {
    pub fn new(sign: &str, block: *mut u8) -> Self {
        let mut line = Self { bytes: [0; LONGEST_LINE], length: 0 };
        line.field(sign, block.addr());
        line
    }

    /// Appends `label`, then `number` in hex.
    pub fn field(&mut self, label: &str, number: usize) -> &mut Self {
        label.bytes().chain(*b"0x").for_each(|byte| self.push(byte));
        for digit in (0..=number.checked_ilog2().unwrap_or(0) / 4).rev() {
            self.push(b"0123456789abcdef"[(number >> (4 * digit)) & 0xf]);
        }
        self
    }

    pub fn finish(&mut self) -> &str {
        self.push(b'\n');
        str::from_utf8(&self.bytes[..self.length]).unwrap_or_default()
    }

    fn push(&mut self, byte: u8) {
        self.bytes[self.length] = byte;
        self.length += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_line_fits_exactly() {
        let most = usize::MAX;
        let mut line = Line::new("> ", core::ptr::without_provenance_mut(most));
        let text = line.field(" ", most).field(" align ", most).field(" call ", most).finish();
        assert_eq!(text.len(), LONGEST_LINE);
    }

    #[test]
    fn numbers_have_no_leading_zeros() {
        let mut line = Line::new("+ ", core::ptr::null_mut());
        assert_eq!(line.field(" ", 0xf).field(" ", 0x10).finish(), "+ 0x0 0xf 0x10\n");
    }
}
