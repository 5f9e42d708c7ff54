from jaxhydro.io.reading.headers import degrees as degrees
from jaxhydro.io.reading.headers import is_variable as is_variable
from jaxhydro.io.reading.headers import kind_named as kind_named
from jaxhydro.io.reading.headers import usual_name as usual_name
