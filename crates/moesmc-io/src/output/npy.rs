//! NumPy's .npy format, version 1.0.

use super::file::OutputFile;
use moesmc::Sample;
use moesmc::jobs::JobResult;

/// Writes an N × (dim + 1) array of doubles: each particle, and then its normalised weight.
pub fn write_particles(mut file: OutputFile, sample: &Sample) -> JobResult<()> {
    let header = format!(
        "{{'descr': '<f8', 'fortran_order': False, 'shape': ({}, {}), }}",
        sample.count(),
        sample.dim() + 1
    );
    // The 10 bytes before the header, the header and its line feed fill a multiple of 64.
    let len = (10 + header.len() + 1).next_multiple_of(64) - 10;
    file.write(b"\x93NUMPY\x01\x00")?;
    file.write(&(len as u16).to_le_bytes())?;
    file.write(format!("{header:<0$}\n", len - 1).as_bytes())?;
    let mut written = Ok(());
    sample.for_each(|log_weight, state| {
        if written.is_ok() {
            let weight = libm::exp(log_weight);
            written = state
                .iter()
                .chain([&weight])
                .try_for_each(|value| file.write(&value.to_le_bytes()));
        }
    });
    written?;
    file.finish()
}
