//! Reading and writing the files of a keystore.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use openssl::pkey::{PKey, Private};
use openssl::x509::X509;
use splitloop_params::text;
use zeroize::Zeroizing;

use super::KeyError;

const MAX_FILE_BYTES: u64 = 256 << 10;

pub(super) fn read_text(path: &Path) -> Result<Zeroizing<String>, KeyError> {
    let text = text::read(path, MAX_FILE_BYTES).map(Zeroizing::new);
    text.map_err(|cause| KeyError::Read {
        path: path.into(),
        cause,
    })
}

pub(super) fn read_certificate(path: &Path) -> Result<X509, KeyError> {
    X509::from_pem(read_text(path)?.as_bytes())
        .map_err(|_| KeyError::invalid(path, "not a certificate in PEM form"))
}

pub(super) fn read_key(path: &Path) -> Result<PKey<Private>, KeyError> {
    // With no passphrase given, OpenSSL would prompt for one.
    PKey::private_key_from_pem_passphrase(read_text(path)?.as_bytes(), b"")
        .map_err(|_| KeyError::invalid(path, "not an unencrypted private key in PEM form"))
}

/// The file's name must end in `key.pem`, which is what makes it private.
pub(super) fn put_key(path: &Path, key: &PKey<Private>) -> Result<(), KeyError> {
    put(path, Zeroizing::new(key.private_key_to_pem_pkcs8()?))
}

/// Replaces a file in one step. A key is never readable by others, not even while it is written.
pub(super) fn put(path: &Path, bytes: impl AsRef<[u8]>) -> Result<(), KeyError> {
    let is_key = path.to_string_lossy().ends_with("key.pem");
    let draft = path.with_extension("new");
    let write = || {
        let folder = path.parent().unwrap_or(Path::new("."));
        DirBuilder::new()
            .recursive(true)
            .mode(0o755)
            .create(folder)?;
        // Left by a run that was cut short, if it is there at all.
        let _ = fs::remove_file(&draft);
        let mode = if is_key { 0o600 } else { 0o644 };
        let mut options = OpenOptions::new();
        let mut file = options
            .write(true)
            .create_new(true)
            .mode(mode)
            .open(&draft)?;
        file.write_all(bytes.as_ref())?;
        fs::rename(&draft, path)
    };
    write().map_err(|cause| KeyError::Write {
        path: path.into(),
        cause,
    })
}
