from jaxhydro.io.reading.values import coded_gaps as coded_gaps
