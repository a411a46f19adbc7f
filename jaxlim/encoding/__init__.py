"""From the user's labelled data to the anomalies of a model, and back.

`training.read_training` prepares data for a fit, which then remembers them as `Labels`.
`encode.encode` turns new data into that fit's anomalies. It gives `Rows`, which say where they lie
in time, and an `Output`, which takes results back to the user's variables and labels.
"""
