//! A file that a reader moves about in, so that a header is judged before the data is touched.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::files::pages::reserve;
use crate::limits::check_claim;

const UNREADABLE: &str = "cannot read the file";

trait Stream: Read + Seek {}

impl<T: Read + Seek> Stream for T {}

pub struct Source {
    stream: Box<dyn Stream>,
    position: u64,
    pub len: usize,
}

impl Source {
    /// A file, or a pipe of at most `limit` bytes, which is read at once.
    pub fn open(path: &Path, limit: u64) -> Result<Self> {
        ensure!(!path.is_dir(), "this is a folder; name a file in it");
        let file = File::open(path).context("cannot open the file")?;
        let metadata = file.metadata()?;
        if !metadata.is_file() || metadata.len() == 0 {
            return Self::drain(file, limit);
        }
        Ok(Self { stream: Box::new(BufReader::new(file)), position: 0, len: metadata.len() as usize })
    }

    /// All that `stream` yields, up to `limit` bytes.
    pub fn drain(stream: impl Read, limit: u64) -> Result<Self> {
        let mut bytes = Vec::new();
        stream.take(limit + 1).read_to_end(&mut bytes).context(UNREADABLE)?;
        check_length(bytes.len() as u64, limit)?;
        Ok(Self { len: bytes.len(), stream: Box::new(Cursor::new(bytes)), position: 0 })
    }

    /// Moves to `offset`, where `length` bytes must follow, and gives those.
    pub fn part(&mut self, offset: usize, length: usize) -> Result<io::Take<&mut Self>> {
        check_claim(length, self.len.saturating_sub(offset))?;
        self.seek(SeekFrom::Start(offset.min(self.len) as u64)).context(UNREADABLE)?;
        Ok(self.take(length as u64))
    }

    /// The `length` bytes at `offset`.
    pub fn bytes_at(&mut self, offset: usize, length: usize) -> Result<Vec<u8>> {
        let (mut part, mut bytes) = (self.part(offset, length)?, Vec::new());
        reserve(&mut bytes, length);
        part.read_to_end(&mut bytes).context(UNREADABLE)?;
        check_claim(length, bytes.len())?;
        Ok(bytes)
    }

    pub fn all(&mut self) -> Result<Vec<u8>> {
        self.bytes_at(0, self.len)
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.read(buffer).inspect(|&count| self.position += count as u64)
    }
}

impl Seek for Source {
    /// Moves by the difference, which keeps what is buffered.
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let target = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(step) => (self.len as u64).checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        let target =
            target.and_then(|target| i64::try_from(target).ok()).ok_or(io::ErrorKind::InvalidInput)?;
        self.stream.seek_relative(target - self.position as i64)?;
        self.position = target as u64;
        Ok(self.position)
    }
}

pub fn check_length(length: u64, limit: u64) -> Result<()> {
    ensure!(length <= limit, "the file is over the limit of {} MiB", limit >> 20);
    Ok(())
}
