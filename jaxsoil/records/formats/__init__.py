"""One reader for each format of waveform file. `records.reading` chooses among them."""
