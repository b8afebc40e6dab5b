"""Sources from measured data: samples and chromatograms, and what an answer from them rests on."""
