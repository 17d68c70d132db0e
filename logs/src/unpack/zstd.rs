//! A zstd stream of any number of frames.

use std::io::{self, BufRead, ErrorKind, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// The decoder holds a whole window before it yields a byte. Levels up to 20 stay within this.
const MAX_WINDOW: u64 = 32 << 20;
/// An empty last block and a checksum. It makes the decoder give up the window of a torn frame.
const END_OF_FRAME: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];

/// Fails with `UnexpectedEof` after the last whole block of a stream that is cut short.
pub(super) struct Frames<R> {
    source: R,
    decoder: FrameDecoder,
    in_frame: bool,
    torn: bool,
}

impl<R: BufRead> Frames<R> {
    pub fn new(source: R) -> Self {
        let mut decoder = FrameDecoder::new();
        decoder.set_max_window_size(MAX_WINDOW);
        Self { source, decoder, in_frame: false, torn: false }
    }

    fn at_end(&mut self) -> io::Result<bool> {
        Ok(self.source.fill_buf()?.is_empty())
    }

    fn start_frame(&mut self) -> io::Result<()> {
        use {FrameDecoderError as Frame, ReadFrameHeaderError as Header};
        match self.decoder.reset(&mut self.source) {
            Ok(()) => self.in_frame = true,
            Err(Frame::ReadFrameHeaderError(Header::SkipFrame { length, .. })) => {
                io::copy(&mut self.source.by_ref().take(length.into()), &mut io::sink())?;
            }
            Err(Frame::WindowSizeTooBig { .. }) => {
                return Err(io::Error::other(
                    "its window is larger than the limit of 32 MiB; pipe it through \
                     `zstd -dc --long=31` and give `-` as the log",
                ));
            }
            Err(_) if self.at_end()? => self.torn = true,
            Err(error) => return Err(damaged(&error)),
        }
        Ok(())
    }

    fn decode_block(&mut self) -> io::Result<()> {
        let one = || BlockDecodingStrategy::UptoBlocks(1);
        let mut source = Watched { source: &mut self.source, ran_out: false };
        match self.decoder.decode_blocks(&mut source, one()) {
            Ok(_) => Ok(()),
            Err(_) if source.ran_out => {
                self.torn = true;
                let ended = self.decoder.decode_blocks(&END_OF_FRAME[..], one());
                ended.map(drop).map_err(|error| damaged(&error))
            }
            Err(error) => Err(damaged(&error)),
        }
    }

    fn end_frame(&mut self) -> io::Result<()> {
        self.in_frame = false;
        match self.decoder.get_checksum_from_data() {
            stated @ Some(_) if !self.torn && stated != self.decoder.get_calculated_checksum() => {
                Err(damaged(&"the checksum is wrong"))
            }
            _ => Ok(()),
        }
    }
}

fn damaged(detail: &dyn std::fmt::Display) -> io::Error {
    io::Error::other(format!("the data is damaged ({detail})"))
}

impl<R: BufRead> Read for Frames<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let in_frame = self.in_frame;
            match in_frame {
                true if self.decoder.can_collect() > 0 => return self.decoder.read(out),
                true if self.decoder.is_finished() => self.end_frame()?,
                true => self.decode_block()?,
                false if self.torn => return Err(ErrorKind::UnexpectedEof.into()),
                false if self.at_end()? => return Ok(0),
                false => self.start_frame()?,
            }
        }
    }
}

/// Tells a torn block from a damaged one, which the decoder's errors do not.
struct Watched<R> {
    source: R,
    ran_out: bool,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(out)?;
        self.ran_out |= count == 0 && !out.is_empty();
        Ok(count)
    }
}
