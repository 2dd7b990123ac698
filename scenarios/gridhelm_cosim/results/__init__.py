"""From recorded rows to the time series, the metrics and the report, all in bounded memory."""
