"""From what an instrument saved to samples and their quantizer, along one path.

1. `container` opens a file as `raw` bytes, `wav`, `sigmf` or an `array`, which may be a `table`.
   Each gives the same thing: the stored values, with their format and what is known of their time.
2. `levels` turns stored values into samples, by a table of codes or by taking off a centre.
3. `survey` watches the values go by, and has `converter` infer the step and the rails.
4. `recording` drives those, and `gaps` tells of the samples that are missing. `live_recording`
   does so for a `pipe`, and `frames` cuts either into signals.
"""
