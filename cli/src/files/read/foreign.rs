//! Formats that are not read, but named, with a way to get at their values.

use std::path::Path;

use anyhow::{Error, Result, anyhow};

/// A format's name, and a Python expression that gives its array.
#[derive(Clone, Copy)]
pub struct Foreign(&'static str, &'static str);

const DICOM: Foreign = Foreign("DICOM", "pydicom.dcmread(path).pixel_array");
const NIFTI: Foreign = Foreign("NIfTI", "nibabel.load(path).get_fdata()");
const MRC: Foreign = Foreign("MRC", "mrcfile.read(path)");
const CZI: Foreign = Foreign("Zeiss CZI", "czifile.imread(path)");
const ND2: Foreign = Foreign("Nikon ND2", "nd2.imread(path)");
const LIF: Foreign = Foreign("Leica LIF", "liffile.imread(path)");
const BART: Foreign = Foreign("BART's .cfl and .hdr", "cfl.readcfl(name)");
const SEGY: Foreign = Foreign("SEG-Y", "segyio.open(path, ignore_geometry=True).trace.raw[:]");
const JCAMP: Foreign = Foreign("JCAMP-DX", "nmrglue.jcampdx.read(path)[1]");
pub const ZARR: Foreign = Foreign("Zarr", "zarr.open(path)[...]");

/// The files that mark a Zarr store.
pub const ZARR_FILES: [&str; 4] = ["zarr.json", ".zarray", ".zgroup", ".zattrs"];
/// Where a format has its signature.
const SIGNATURES: [(usize, &[u8], Foreign); 12] = [
    (128, b"DICM", DICOM),
    (344, b"n+1\0", NIFTI),
    (344, b"ni1\0", NIFTI),
    (4, b"n+2\0", NIFTI),
    (208, b"MAP ", MRC),
    (0, b"ZISRAWFILE", CZI),
    (0, b"\xDA\xCE\xBE\x0A", ND2),
    // The first line of the text header is `C 1` or `C01`, in EBCDIC or ASCII.
    (0, b"\xC3\x40\xF1", SEGY),
    (0, b"\xC3\xF0\xF1", SEGY),
    (0, b"C 1 ", SEGY),
    (0, b"C01 ", SEGY),
    (0, b"\x70\0\0\0", LIF),
];
/// Lines in which JCAMP-DX states its version, or at least the form of its data.
const JCAMP_LINES: usize = 100;

impl Foreign {
    pub fn refusal(self) -> Error {
        let Self(name, python) = self;
        let bio_formats = [CZI.0, ND2.0, LIF.0].contains(&name);
        let export = if bio_formats { "save it as TIFF from Fiji, or " } else { "" };
        anyhow!(
            "the format is {name}, which is not read; {export}open it in Python with `{python}`, and pass that \
             array to the ssnal package or save it with `numpy.save`"
        )
    }
}

fn refuse(format: Option<Foreign>) -> Result<()> {
    format.map_or(Ok(()), |format| Err(format.refusal()))
}

/// Refuses what only a path can tell: a Zarr store, and BART's bare numbers or the name of their pair.
pub fn check_path(path: &Path) -> Result<()> {
    let is_zarr = ZARR_FILES.iter().any(|name| path.ends_with(name) || path.join(name).is_file());
    let is_cfl =
        path.extension().is_some_and(|extension| extension == "cfl") && path.with_extension("hdr").is_file();
    let is_bart = is_cfl || !path.exists() && path.with_added_extension("cfl").is_file();
    refuse(is_zarr.then_some(ZARR).or(is_bart.then_some(BART)))
}

/// Refuses a binary file by its first bytes, or by its extension where the format need have no signature.
pub fn check_binary(head: &[u8], path: &Path) -> Result<()> {
    let by_extension = match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
        "dcm" | "dicom" | "ima" => Some(DICOM),
        "nii" => Some(NIFTI),
        "mrc" | "mrcs" | "rec" | "st" => Some(MRC),
        "nd2" => Some(ND2),
        "cfl" => Some(BART),
        "sgy" | "segy" => Some(SEGY),
        _ => None,
    };
    let signed = SIGNATURES
        .iter()
        .find(|(at, signature, _)| head.get(*at..).is_some_and(|rest| rest.starts_with(signature)));
    // Four bytes of bare numbers may look like Leica's mark, so its second mark must follow.
    let signed = signed.map(|found| found.2).filter(|format| format.0 != LIF.0 || head.get(8) == Some(&b'*'));
    refuse(signed.or(by_extension))
}

/// Refuses text that would pass for a table and is not one.
pub fn check_text(text: &str) -> Result<()> {
    let mut labels = text.lines().take(JCAMP_LINES).filter_map(|line| line.trim_start().strip_prefix("##"));
    let is_jcamp = labels.any(|label| {
        let label = label.to_uppercase().replace([' ', '-', '_'], "");
        ["JCAMPDX=", "XYDATA=", "XYPOINTS=", "PEAKTABLE="].iter().any(|known| label.starts_with(known))
    });
    let is_bart = text.lines().next().is_some_and(|line| line.trim_end() == "# Dimensions");
    refuse(is_jcamp.then_some(JCAMP).or(is_bart.then_some(BART)))
}
