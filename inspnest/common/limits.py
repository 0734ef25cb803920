"""The most that is read. Each is well above what users bring; docs/inputs.md lists them."""

REQUEST_BYTES = 32 << 20  # an upload with five detectors' spectra is a few MB
FILE_BYTES = 256 << 20  # triggers, spectra, lists of frames and strain as text, after decompression
CONFIGURATION_BYTES = 1 << 20
STRAIN_SAMPLES = 1 << 27  # read from one file at once: 8192 s at 16384 Hz
READING_CPU_S = 30.0  # for one HDF5 or GWF file
DECODING_CPU_S_PER_BYTE = 2e-7  # besides, for a GWF file: 100 s for GWOSC's largest
NESTING = 64  # levels of JSON or XML
SEGMENT_S = 512.0
DETECTORS = 5
SLIDES = 100_000  # of one trigger
WINDOW_S = 2.0  # of a merger's time
