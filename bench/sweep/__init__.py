"""`recover` behind ordinary instruments and converters, beside what NumPy and SciPy can do.

`signals` makes what is measured, `instruments` measures it, and `converters` quantizes the
measurements. `baselines` has the rivals, and `scoring` compares them with `recover`.
"""
