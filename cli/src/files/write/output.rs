//! A file that appears whole or not at all.

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use crate::console::locked;

/// The temporary file that is being written.
static PENDING: Mutex<Option<PathBuf>> = Mutex::new(None);

/// A path that was found writable.
pub struct Output {
    /// As the user gave it.
    path: PathBuf,
    /// With links followed, so that a link is written through and not replaced.
    target: PathBuf,
}

impl Output {
    /// Checks that `path` can be written and is none of the files `taken`. Leaves nothing behind.
    pub fn prepare(path: &Path, taken: &[PathBuf]) -> Result<Self> {
        let check = || {
            let output = Self { path: path.into(), target: resolve(path)? };
            for other in taken {
                let same = resolve(other).is_ok_and(|other| other == output.target)
                    || other.is_file() && path.is_file() && same_file::is_same_file(other, path)?;
                ensure!(!same, "this run also uses that file, as {}; choose another name", other.display());
                let is_slice =
                    output.target.is_file() && resolve(other).ok().as_deref() == output.target.parent();
                ensure!(!is_slice, "this run reads the files in {}; choose another folder", other.display());
            }
            match fs::metadata(&output.target) {
                Ok(existing) => {
                    ensure!(existing.is_file(), "it is a folder or a device; name a file");
                    ensure!(!existing.permissions().readonly(), "it is read-only; choose another name");
                }
                Err(error) => ensure!(error.kind() == std::io::ErrorKind::NotFound, error),
            }
            output.temporary()?;
            Ok(output)
        };
        check().with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn folder(&self) -> &Path {
        self.target.parent().unwrap_or(&self.target)
    }

    /// Removes any file that is half written, for a process that is about to end. No other can be begun.
    pub fn abandon() {
        let pending = locked(&PENDING);
        _ = pending.as_ref().map(fs::remove_file);
        std::mem::forget(pending);
    }

    /// Lets `fill` write a temporary file beside the target, then renames it.
    pub fn write<T>(&self, fill: impl FnOnce(&mut BufWriter<&File>) -> Result<T>) -> Result<T> {
        let write = || -> Result<T> {
            let temporary = self.temporary()?;
            let mut writer = BufWriter::new(temporary.as_file());
            let result = fill(&mut writer)?;
            writer.into_inner().map_err(|error| error.into_error())?.sync_all()?;
            if let Ok(existing) = fs::metadata(&self.target) {
                temporary.as_file().set_permissions(existing.permissions())?;
            }
            temporary.persist(&self.target)?;
            Ok(result)
        };
        write().with_context(|| format!("cannot write {}", self.path.display()))
    }

    fn temporary(&self) -> Result<NamedTempFile> {
        let (folder, mut pending) = (self.target.parent().context("it names no file")?, locked(&PENDING));
        // Opened here so that it gets the usual permissions, not those of a private file.
        let created =
            tempfile::Builder::new().prefix(".ssnal-").make_in(folder, |path| File::create_new(path));
        *pending = created.as_ref().ok().map(|file| file.path().into());
        created.context("its folder does not take new files")
    }
}

/// The absolute path without links, of a file that need not exist yet.
fn resolve(path: &Path) -> Result<PathBuf> {
    if let Ok(existing) = path.canonicalize() {
        return Ok(existing);
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let resolved =
        folder.canonicalize().with_context(|| format!("the folder {} must exist", folder.display()))?;
    Ok(resolved.join(path.file_name().context("it names no file")?))
}
