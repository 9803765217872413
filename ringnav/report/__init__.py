"""report.html: one self-contained page for a run, for several runs side by side, or for the paper study.

Figures are plain dictionaries that the browser draws. Importing a plotting library would take longer
than a short run does.
"""
