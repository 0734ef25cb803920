"""How the cost grows with the segment, the network and the SNR, on simulated signals."""

from tests.benchmarks.workloads import mean_cpu_s, over_seeds, simulated


def report(label, **varied):
    results = over_seeds(simulated(**varied), (1, 2))
    print(
        f"{label:18} {results[0]['analysis']['duration']:5.0f} s segment {mean_cpu_s(results):6.2f} CPU s",
        flush=True,
    )


for chirp_mass in (28.0, 11.0, 7.0, 4.5, 3.0, 1.2):
    report(f"chirp mass {chirp_mass}", chirp_mass=chirp_mass)
for detectors in range(1, 6):
    report(f"{detectors} detectors", detectors=detectors)
for snr in (8, 12, 20, 50, 100):
    report(f"SNR {snr}", snr=snr)
