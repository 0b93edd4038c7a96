"""Turns the file that an instrument saved into samples and their quantizer.

Every format takes the same steps:

1. `container` opens the file with `raw`, `wav`, `sigmf` or `array`; `array` uses `table` for text.
   Each returns a `Stored`, which reads the stored values and knows their format and timing.
2. `levels` turns stored values into samples. It looks up codes, and centres unsigned integers.
3. `survey` keeps a histogram of the samples. From that, `converter` infers the step and the rails.
4. `recording` runs steps 1 to 3, and reports missing samples through `gaps`. `live_recording` does
   the same for a `pipe`. `frames` cuts a recording into signals.

These modules use the following terms:

stored value
    A number as the file has it.
sample
    The value that a stored value stands for, as a float. A complex sample has two *parts*, I and Q.
converter
    The analogue-to-digital converter that made the recording.
lattice
    The evenly spaced grid on which the converter's levels lie. Its spacing is the *step*.
rails
    The converter's lowest and highest levels, at which clipped samples pile up.
stray
    A sample that is none of the converter's levels, such as a glitch. It is treated as missing.
notice
    A warning that tells the user of an assumption about the file.
"""
